/**
 * Most typed arrays are just like the one before, but for their items. The last one's headers are remembered on each
 * side, so that such a message is neither planned nor parsed.
 */
import { marker, prefixSize } from "./format/frames.ts";
import type { TypedArrayKind } from "./format/kinds.ts";

const MAX_HEADER_BYTES = 1024;

export class Repeat {
  readonly kind: TypedArrayKind;
  readonly length: number;
  /** Of the whole stream. */
  readonly size: number;
  /** All that comes before the items. */
  readonly header: Uint8Array;
  readonly #words: Int32Array;

  private constructor(kind: TypedArrayKind, length: number, size: number, header: Uint8Array) {
    this.kind = kind;
    this.length = length;
    this.size = size;
    this.header = header;
    this.#words = new Int32Array(header.buffer);
  }

  /** Undefined unless only padding and the end marker follow the items, which are a view on `stream`. */
  static of(stream: Uint8Array, kind: TypedArrayKind, items: NodeJS.TypedArray): Repeat | undefined {
    const itemsAt = items.byteOffset - stream.byteOffset;
    const plain = items.buffer === stream.buffer && items.length > 0 && itemsAt <= MAX_HEADER_BYTES;
    if (!plain || itemsAt + Math.ceil(items.byteLength / 8) * 8 + prefixSize !== stream.length)
      return undefined;
    return new Repeat(kind, items.length, stream.length, new Uint8Array(stream.subarray(0, itemsAt)));
  }

  matches(stream: Uint8Array): boolean {
    if (stream.length !== this.size || stream.byteOffset % 8 !== 0) return false;
    const [known, words] = [this.#words, new Int32Array(stream.buffer, stream.byteOffset, this.size / 4)];
    for (let index = 0; index < known.length; index++) if (words[index] !== known[index]) return false;
    return words[words.length - 2] === marker && words[words.length - 1] === 0;
  }

  /** `bytes` are the items. */
  write(stream: Buffer, bytes: Uint8Array): Buffer {
    stream.set(this.header);
    // The memory is not cleared, and padding must not carry what it held before.
    for (let at = this.header.length + bytes.length; at < this.size; at++)
      stream[at] = at >= this.size - prefixSize && at < this.size - 4 ? 255 : 0;
    stream.set(bytes, this.header.length);
    return stream;
  }
}
