/**
 * The bytes in which state is stored. They are the same whichever Node wrote them. This is a stored format, so a
 * number in this file never changes its meaning.
 *
 * The first byte is the format's version, and one value follows. A value is a tag and then its content. A count is an
 * unsigned LEB128 number, and all other numbers are little-endian. "Fields" are a count, and then that many pairs of
 * a name and a value.
 */

export const FORMAT_VERSION = 2;

export const Tag = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  /** A whole number from 0 to 2^32 - 1, as a count. */
  count: 4,
  /** Any other number, in 8 bytes. */
  double: 5,
  /** Its hexadecimal digits as a string, after a minus sign if it is negative. */
  bigint: 6,
  /** A count of bytes, and the bytes. */
  utf8: 7,
  /** The same, for a string with half of a surrogate pair, which UTF-8 cannot hold. */
  utf16: 8,
  /** An object that has appeared already, by its place among all objects in the order in which they began. */
  reference: 9,
  /** Fields. */
  object: 10,
  /** A count, and the items. */
  array: 11,
  /** An array with holes or with properties of its own: its length as a count, and fields. */
  sparseArray: 12,
  /** A count, and then each key before its value. */
  map: 13,
  /** A count, and the items. */
  set: 14,
  /** Milliseconds since 1970, in 8 bytes. */
  date: 15,
  /** Two strings: the source and the flags. */
  regExp: 16,
  /** Three values: the name, the message and the stack. */
  error: 17,
  /** A value, which is the greatest size if it can be resized and otherwise undefined; a count; and the bytes. */
  arrayBuffer: 18,
  /** One byte, which is a place in `VIEW_KINDS`; a count; and the bytes. */
  view: 19,
  /** Three values: the name of the elements' type, the shape as an array, and the elements as a view. */
  tensor: 20,
} as const;

/** Version 1 numbered them in the same order. */
export const VIEW_KINDS = [
  "Int8Array",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float32Array",
  "Float64Array",
  "DataView",
  "Buffer",
  "BigInt64Array",
  "BigUint64Array",
  "Float16Array",
] as const;
