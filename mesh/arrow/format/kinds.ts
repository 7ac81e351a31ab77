/** The names under which a payload records what JavaScript thing it holds, and the limits of both directions. */
import * as arrow from "apache-arrow";

/** The key in schema metadata (for the whole value) and in field metadata (for a nested typed array). */
export const kindKey = "headrace.kind";
/** The name of the only column of a value that is not tabular. */
export const valueColumn = "value";

export const typedArrays = {
  Buffer: { type: new arrow.Uint8(), array: Uint8Array },
  Uint8Array: { type: new arrow.Uint8(), array: Uint8Array },
  Uint8ClampedArray: { type: new arrow.Uint8(), array: Uint8ClampedArray },
  Uint16Array: { type: new arrow.Uint16(), array: Uint16Array },
  Uint32Array: { type: new arrow.Uint32(), array: Uint32Array },
  BigUint64Array: { type: new arrow.Uint64(), array: BigUint64Array },
  Int8Array: { type: new arrow.Int8(), array: Int8Array },
  Int16Array: { type: new arrow.Int16(), array: Int16Array },
  Int32Array: { type: new arrow.Int32(), array: Int32Array },
  BigInt64Array: { type: new arrow.Int64(), array: BigInt64Array },
  Float32Array: { type: new arrow.Float32(), array: Float32Array },
  Float64Array: { type: new arrow.Float64(), array: Float64Array },
};
export type TypedArrayKind = keyof typeof typedArrays;

/** A table has no kind, so whatever another Arrow library writes is a table. */
export type Kind =
  | "empty"
  | "scalar"
  | "array"
  | "object"
  | "records"
  | "vector"
  | "batch"
  | TypedArrayKind
  | `${"rows" | "items"}:${string}`;

/**
 * The kind that a schema's or a field's metadata records, as the one copy of that text which V8 keeps for property
 * names. A decoded string that has been used as a key only points to that copy. If the garbage collector removes the
 * pointer while a closure over the string is being optimized, Node 20 compiles `kind === "scalar"` to false.
 */
export function kindIn(metadata: Map<string, string>): string | undefined {
  const kind = metadata.get(kindKey);
  return kind === undefined ? undefined : Object.keys({ [kind]: true })[0];
}

export function isTypedArrayKind(kind: string | undefined): kind is TypedArrayKind {
  return kind !== undefined && Object.hasOwn(typedArrays, kind);
}

/** True for object literals and null-prototype objects, also from another realm. */
export function isPlainObject(value: object): value is Record<string, unknown> {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object";
}

/** Symbols that are not enumerable are other libraries' bookkeeping rather than content. */
export function hasSymbolKey(object: object): boolean {
  const symbols = Object.getOwnPropertySymbols(object);
  return symbols.length > 0 && symbols.some((key) => Object.prototype.propertyIsEnumerable.call(object, key));
}

/** Names a value's type for an error message: "a function", "an instance of Map". */
export function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== "object") return `a ${typeof value}`;
  if (Array.isArray(value)) return "an array";
  if (isPlainObject(value)) return "an object";
  return `an instance of ${Object.getPrototypeOf(value).constructor?.name || "a class"}`;
}

/** Matches text that UTF-8 cannot hold. */
export const loneSurrogate = /\p{Surrogate}/u;

/** Arrow's C++ reader, and so pyarrow, stops at 64 levels. */
export const maxDepth = 60;
export const maxFields = 65_536;
/** Items of plain arrays and properties of objects in one value. Typed arrays and tables do not count. */
export const maxItems = 2 ** 26;

/** Nulls and empty objects take no bytes, so without this a tiny payload could unfold into a huge value. */
export function maxItemsIn(bodySize: number): number {
  return Math.min(maxItems, 2 ** 20 + bodySize * 64);
}
