/** Makes a join's output records. */
import { type RowColumn, RowType, TableRow } from "../../mesh/arrow/rows/row.ts";
import type { JoinSide, Renamed } from "./join-side.ts";

const MAX_PLAIN_TYPES = 1000;

/** Puts two renamed records together. If either is a table's row, so is the result, and its columns keep their types. */
export class Pairing {
  readonly #key: string[];
  readonly #plainTypes = new Map<string, RowType>();
  readonly #pairTypes = new WeakMap<RowType, WeakMap<RowType, RowType>>();

  constructor(key: string[]) {
    this.#key = key;
  }

  /** The key is the left's. */
  pair(left: Renamed, right: Renamed): Renamed {
    // The left comes first for the order of the fields, and last for its own form of the key.
    if (!(left instanceof TableRow || right instanceof TableRow)) return { ...left, ...right, ...left };
    const [first, second] = [this.#asRow(left), this.#asRow(right)];
    const cells = first.cells.concat(second.cells.slice(this.#key.length));
    return new TableRow(this.#pairType(first.type, second.type), cells);
  }

  /** A partner for a record that has none: the same key, and null in each of `names`, which are `side`'s fields. */
  absentPartner(record: Renamed, side: JoinSide, names: Set<string>): Renamed {
    if (!(record instanceof TableRow) && side.columns.size === 0) {
      const key = this.#key.map((name) => [name, record[name]]);
      return Object.fromEntries([...key, ...[...names].map((name) => [name, null])]);
    }
    const { type, cells } = this.#asRow(record);
    const keyLength = this.#key.length;
    // That side has closed, so its columns no longer change.
    const partnerType =
      side.absentTypes.get(type) ??
      new RowType(
        [
          ...type.columns.slice(0, keyLength),
          ...[...names].map((name): RowColumn => side.columns.get(name) ?? { name, style: "plain" }),
        ],
        side.metadata,
      );
    side.absentTypes.set(type, partnerType);
    return new TableRow(
      partnerType,
      partnerType.columns.map((_, index) => (index < keyLength ? cells[index] : null)),
    );
  }

  #asRow(record: Renamed): TableRow {
    if (record instanceof TableRow) return record;
    const names = [...this.#key, ...Object.keys(record).filter((name) => !this.#key.includes(name))];
    const id = JSON.stringify(names);
    if (this.#plainTypes.size >= MAX_PLAIN_TYPES) this.#plainTypes.clear();
    const type = this.#plainTypes.get(id) ?? new RowType(names.map((name) => ({ name, style: "plain" })));
    this.#plainTypes.set(id, type);
    return new TableRow(
      type,
      names.map((name) => record[name]),
    );
  }

  #pairType(left: RowType, right: RowType): RowType {
    const known = this.#pairTypes.get(left) ?? new WeakMap<RowType, RowType>();
    this.#pairTypes.set(left, known);
    const type =
      known.get(right) ??
      new RowType(
        [...left.columns, ...right.columns.slice(this.#key.length)],
        new Map([...left.metadata, ...right.metadata, ...left.metadata]),
      );
    known.set(right, type);
    return type;
  }
}
