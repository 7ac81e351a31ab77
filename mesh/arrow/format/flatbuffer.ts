/** Finds things in an Arrow message header. Unlike the `flatbuffers` package, it checks every position. */

/** Field numbers from Arrow's Message.fbs and Schema.fbs. */
export const messageFields = { version: 0, type: 1, header: 2, bodySize: 3, metadata: 4 };
export const schemaFields = { endianness: 0, fields: 1, metadata: 2 };
export const fieldFields = { name: 0, type: 2, children: 5, metadata: 6 };

export class Flatbuffer {
  readonly #view: DataView;
  readonly #start: number;
  readonly #end: number;

  constructor(view: DataView, start: number, end: number) {
    this.#view = view;
    this.#start = start;
    this.#end = end;
  }

  root(): number {
    return this.follow(this.#start);
  }

  /** The position of a table's field, or 0 when it is absent. */
  field(table: number, index: number): number {
    const slots = table - this.#view.getInt32(this.#within(table, 4), true);
    const slot = 4 + 2 * index;
    if (slot >= this.#view.getUint16(this.#within(slots, 2), true)) return 0;
    const offset = this.#view.getUint16(this.#within(slots + slot, 2), true);
    return offset === 0 ? 0 : table + offset;
  }

  follow(at: number): number {
    return at + this.#view.getUint32(this.#within(at, 4), true);
  }

  /** The position of a vector's first item, or 0 when it is absent. */
  vector(table: number, index: number, itemSize: number): number {
    const at = this.field(table, index);
    if (at === 0) return 0;
    const first = this.follow(at) + 4;
    return this.#within(first, this.count(first) * itemSize);
  }

  count(vector: number): number {
    return vector === 0 ? 0 : this.#view.getUint32(this.#within(vector - 4, 4), true);
  }

  tables(table: number, index: number): number[] {
    const first = this.vector(table, index, 4);
    return Array.from({ length: this.count(first) }, (_, item) => this.follow(first + 4 * item));
  }

  byte(at: number): number {
    return at === 0 ? 0 : this.#view.getUint8(this.#within(at, 1));
  }

  size(at: number): number {
    return at === 0 ? 0 : readSize(this.#view, this.#within(at, 8));
  }

  #within(at: number, size: number): number {
    if (at < this.#start || at + size > this.#end) throw new Error("a message header points outside itself");
    return at;
  }
}

/** Reads a 64-bit length as unsigned, so that a negative one fails the same checks as a huge one. */
export function readSize(view: DataView, at: number): number {
  const high = view.getUint32(at + 4, true);
  return high === 0 ? view.getUint32(at, true) : high * 2 ** 32 + view.getUint32(at, true);
}
