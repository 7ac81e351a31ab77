/** Turns columns into rows, a few at a time, for the formats that store columns. */
import { convert } from "./cells.ts";
import { BATCH_ROWS, blankRow, declaredType, type Reading, type Row, type Rows } from "./reading.ts";

export interface Slab {
  /** The number, in the file, of its first row. */
  start: number;
  length: number;
  columns: { name: string; at(index: number): unknown }[];
}

export function* rowsOf({ start, length, columns }: Slab, reading: Reading): Generator<Rows> {
  const blank = blankRow(columns.map(({ name }) => name));
  const typed = columns.map((column) => ({ ...column, type: declaredType(reading, column.name) }));
  const end = Math.min(length, (reading.limit ?? Number.POSITIVE_INFINITY) - start);
  let index = Math.max(0, reading.from - start);
  const place = () => `${reading.file}, row ${start + index + 1}`;
  while (index < end) {
    const rows: Row[] = [];
    for (; index < end && rows.length < BATCH_ROWS; index++) {
      const row = { ...blank };
      for (const { name, at, type } of typed) row[name] = convert(at(index), type, name, place);
      rows.push(row);
    }
    yield { rows, start: start + index - rows.length };
  }
}
