/** Writes a value in the format that format.ts describes. */
import { types } from "node:util";
import { loneSurrogate } from "../../../../mesh/arrow/format/kinds.ts";
import { Tensor } from "../../../../mesh/arrow/format/tensor.ts";
import { FORMAT_VERSION, Tag } from "./format.ts";
import { bytesOfView } from "./views.ts";

/** Up to this length, a loop copies a string faster than a call into Node does. */
const SHORT_STRING = 64;
const MAX_COUNT_BYTES = 8;
/** A result of this size is not copied only to free the room that was left over. */
const LARGE_BYTES = 16 * 2 ** 20;

/** It keeps what `structuredClone` keeps of plain data. Of an instance of a class, it keeps only the fields. */
export function serialize(value: unknown): Uint8Array {
  const writer = new Writer();
  writer.value(value);
  return writer.result();
}

class Writer {
  #buffer = Buffer.allocUnsafe(256);
  #length = 0;
  /** The objects that have been written, with the number by which a reference names each. */
  readonly #seen = new Map<object, number>();

  constructor() {
    this.#byte(FORMAT_VERSION);
  }

  result(): Uint8Array {
    const bytes = new Uint8Array(this.#buffer.buffer, this.#buffer.byteOffset, this.#length);
    return this.#length < LARGE_BYTES ? bytes.slice() : bytes;
  }

  value(value: unknown): void {
    if (typeof value === "number") this.#number(value);
    else if (typeof value === "string") this.#string(value);
    else if (value === undefined) this.#byte(Tag.undefined);
    else if (value === null) this.#byte(Tag.null);
    else if (typeof value === "object") this.#object(value);
    else if (typeof value === "boolean") this.#byte(value ? Tag.true : Tag.false);
    else if (typeof value === "bigint") {
      this.#byte(Tag.bigint);
      this.#string(value.toString(16));
    } else throw new TypeError(`A ${typeof value} cannot be stored.`);
  }

  #number(value: number): void {
    const isCount = Object.is(value >>> 0, value);
    this.#byte(isCount ? Tag.count : Tag.double);
    if (isCount) this.#count(value);
    else this.#double(value);
  }

  #string(text: string): void {
    if (text.length <= SHORT_STRING && this.#ascii(text)) return;
    const encoding = loneSurrogate.test(text) ? "utf16le" : "utf8";
    const size = Buffer.byteLength(text, encoding);
    this.#byte(encoding === "utf8" ? Tag.utf8 : Tag.utf16);
    this.#count(size);
    this.#reserve(size);
    this.#length += this.#buffer.write(text, this.#length, size, encoding);
  }

  /** Writes a short string, unless it has a character beyond ASCII. */
  #ascii(text: string): boolean {
    this.#reserve(2 + text.length);
    const buffer = this.#buffer;
    let at = this.#length;
    buffer[at++] = Tag.utf8;
    buffer[at++] = text.length;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 127) return false;
      buffer[at++] = code;
    }
    this.#length = at;
    return true;
  }

  #object(value: object): void {
    const place = this.#seen.get(value);
    if (place !== undefined) {
      this.#byte(Tag.reference);
      this.#count(place);
      return;
    }
    this.#seen.set(value, this.#seen.size);
    if (Array.isArray(value)) this.#array(value);
    else if (Object.getPrototypeOf(value) === Object.prototype || !this.#builtIn(value)) {
      this.#byte(Tag.object);
      this.#fields(value);
    }
  }

  #array(array: unknown[]): void {
    const dense = isDense(array);
    this.#byte(dense ? Tag.array : Tag.sparseArray);
    this.#count(array.length);
    if (dense) for (const item of array) this.value(item);
    else this.#fields(array);
  }

  /** Writes the value if it is of one of the classes that the format knows. */
  #builtIn(value: object): boolean {
    if (ArrayBuffer.isView(value)) {
      const { kind, bytes } = bytesOfView(value);
      this.#byte(Tag.view);
      this.#byte(kind);
      this.#bytes(bytes);
    } else if (value instanceof Tensor) {
      this.#byte(Tag.tensor);
      for (const part of [value.dtype, value.shape, value.data]) this.value(part);
    } else if (types.isMap(value)) {
      this.#byte(Tag.map);
      this.#count(value.size);
      for (const [key, item] of value) {
        this.value(key);
        this.value(item);
      }
    } else if (types.isSet(value)) {
      this.#byte(Tag.set);
      this.#count(value.size);
      for (const item of value) this.value(item);
    } else if (types.isDate(value)) {
      this.#byte(Tag.date);
      this.#double(value.getTime());
    } else if (types.isRegExp(value)) {
      this.#byte(Tag.regExp);
      for (const text of [value.source, value.flags]) this.#string(text);
    } else if (types.isNativeError(value)) {
      this.#byte(Tag.error);
      for (const part of [value.name, value.message, value.stack]) this.value(part);
    } else if (types.isArrayBuffer(value)) {
      const { resizable, maxByteLength } = value as { resizable?: boolean; maxByteLength?: number };
      this.#byte(Tag.arrayBuffer);
      this.value(resizable ? maxByteLength : undefined);
      this.#bytes(new Uint8Array(value));
    } else return false;
    return true;
  }

  #fields(object: object): void {
    const names = Object.keys(object);
    this.#count(names.length);
    for (const name of names) {
      this.#string(name);
      this.value((object as Record<string, unknown>)[name]);
    }
  }

  #bytes(bytes: Uint8Array): void {
    this.#count(bytes.length);
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  #double(value: number): void {
    this.#reserve(8);
    this.#length = this.#buffer.writeDoubleLE(value, this.#length);
  }

  #count(count: number): void {
    this.#reserve(MAX_COUNT_BYTES);
    let rest = count;
    for (; rest > 127; rest = Math.floor(rest / 128)) this.#buffer[this.#length++] = (rest & 127) | 128;
    this.#buffer[this.#length++] = rest;
  }

  #byte(byte: number): void {
    this.#reserve(1);
    this.#buffer[this.#length++] = byte;
  }

  #reserve(size: number): void {
    if (this.#length + size <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(2 * this.#buffer.length, this.#length + size + 256));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
  }
}

/** It has an item at each index, and nothing else. Listing its keys would make a string of every index. */
function isDense(array: unknown[]): boolean {
  if (Object.values(array).length !== array.length) return false;
  return !array.includes(undefined) || array.findIndex((_, index) => !(index in array)) < 0;
}
