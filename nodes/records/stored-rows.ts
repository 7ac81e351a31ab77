/** Lets a built-in keep a table's rows in its state, which takes only plain data. Each type of row is stored once. */
import { createHash } from "node:crypto";
import { Payload } from "../../mesh/arrow/payload.ts";
import { type RowType, TableRow } from "../../mesh/arrow/rows/row.ts";
import { encodeRows } from "../../mesh/arrow/rows/write-rows.ts";
import { SHARED_PREFIX } from "../../node-api/runtime/state/commit.ts";

const TYPE = "headrace.row";

/** A `TableRow` with the key of its type's entry in place of the type. */
interface StoredRow {
  [TYPE]: string;
  cells: readonly unknown[];
}

/** The entry of a type is a message with no rows. Its key marks it as one that every replica needs. */
export class StoredRows {
  readonly #state: Map<unknown, unknown>;
  readonly #prefix: string;
  readonly #grow: (bytes: number) => void;
  readonly #keys = new WeakMap<RowType, string>();
  readonly #types = new Map<string, RowType>();

  /** `name` tells apart several of these in one state. `grow` is told of the memory that each type takes. */
  constructor(state: Map<unknown, unknown>, name: string, grow: (bytes: number) => void) {
    this.#state = state;
    this.#prefix = `${SHARED_PREFIX}${name}:`;
    this.#grow = grow;
    for (const key of state.keys()) {
      if (typeof key !== "string" || !key.startsWith(this.#prefix)) continue;
      this.#add(key, state.get(key) as Uint8Array);
    }
  }

  /** Every type that has been stored. */
  get types(): Iterable<RowType> {
    return this.#types.values();
  }

  /** The record as plain data. */
  store(record: unknown): unknown {
    if (!(record instanceof TableRow)) return record;
    return { [TYPE]: this.#keyOf(record.type), cells: record.cells } satisfies StoredRow;
  }

  /** The record that `store` was given. */
  restore(stored: unknown): unknown {
    const type = this.#types.get((stored as StoredRow | null | undefined)?.[TYPE] as string);
    return type ? new TableRow(type, (stored as StoredRow).cells) : stored;
  }

  #keyOf(type: RowType): string {
    const known = this.#keys.get(type);
    if (known) return known;
    const bytes = new Uint8Array(encodeRows(type, []));
    const key = this.#prefix + createHash("sha256").update(bytes).digest("hex").slice(0, 24);
    this.#keys.set(type, key);
    if (this.#types.has(key)) return key;
    this.#state.set(key, bytes);
    this.#add(key, bytes);
    return key;
  }

  #add(key: string, bytes: Uint8Array): void {
    const { type } = new Payload(bytes).tableRows();
    this.#types.set(key, type);
    this.#keys.set(type, key);
    // Once as bytes, and about three times as objects.
    this.#grow(4 * bytes.length);
  }
}
