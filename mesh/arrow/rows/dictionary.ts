/** Numbers the distinct values of a dictionary column that is being written. */
import type { Cell } from "./row.ts";

/** The values in the order first seen. */
export class Dictionary {
  readonly values: Cell[] = [];
  readonly #indexes = new Map<string, number>();
  readonly #included = new Set<Cell[]>();

  /** Adds the values of a dictionary that was read, so that its order and its unused values are kept. */
  include(values: Cell[]): void {
    if (this.#included.has(values)) return;
    this.#included.add(values);
    for (const value of values) this.indexOf(value);
  }

  /** Adds the value if it is new. */
  indexOf(value: Cell): number {
    const key = cellKey(value);
    let index = this.#indexes.get(key);
    if (index === undefined) {
      index = this.values.push(value) - 1;
      this.#indexes.set(key, index);
    }
    return index;
  }
}

/** Text that is equal for two cells of one type only if they are the same value. */
export function cellKey(cell: Cell): string {
  if (typeof cell === "string") return `${cell.length}"${cell}`;
  if (cell instanceof Uint8Array) return `x${Buffer.from(cell).toString("hex")}`;
  if (Array.isArray(cell)) return `[${cell.map(cellKey)}]`;
  return Object.is(cell, -0) ? "-0" : String(cell);
}
