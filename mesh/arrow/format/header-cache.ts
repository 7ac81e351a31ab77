/** A cache of encoded or decoded headers that a stream of ever-new shapes cannot grow without bound. */

const maxBytes = 4 << 20;
const entryOverhead = 1024;

export class HeaderCache<Key, Value> {
  readonly #entries = new Map<Key, Value>();
  #bytes = 0;

  get(key: Key): Value | undefined {
    return this.#entries.get(key);
  }

  /** Starts afresh when full: an entry is cheap to remake, and a hit then needs no bookkeeping. */
  add(key: Key, value: Value, bytes: number): Value {
    if (bytes > maxBytes) return value;
    if (this.#bytes + bytes > maxBytes) {
      this.#entries.clear();
      this.#bytes = 0;
    }
    this.#bytes += bytes + entryOverhead;
    this.#entries.set(key, value);
    return value;
  }
}
