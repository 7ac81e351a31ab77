/** What reading Arrow and Parquet have in common. Their rows are emitted with the column types that the file gives. */
import { Type } from "apache-arrow";
import { quote } from "../../../../graph/problems.ts";
import { Converter, storedLayout } from "../../../../mesh/arrow/rows/convert.ts";
import { type RowBatch, rowAt } from "../../../../mesh/arrow/rows/read-rows.ts";
import { type RowColumn, RowType, type TypedColumn } from "../../../../mesh/arrow/rows/row.ts";
import { convert } from "../cells.ts";
import { DateColumn } from "../date-column.ts";
import {
  BATCH_ROWS,
  badInput,
  chooseColumns,
  declaredDateFormat,
  declaredType,
  type Reading,
  type Rows,
} from "../options.ts";

/** Consecutive rows of some of a file's columns. */
export interface Slab extends RowBatch {
  /** The number, in the file, of its first row. */
  start: number;
  /** Called when the rows that have been read so far are given away. */
  release?(): void;
}

/** A file that stores columns. */
export interface ColumnarFile {
  names: string[];
  /** Reads the columns at these positions. Slabs that end before row `from` may be left out. */
  slabs(positions: number[], from: number): AsyncIterable<Slab>;
  /** False if the column is known to hold no integer past 2^53. */
  mayBeWide(position: number): boolean;
}

/** The rows that `reading` asks for. */
export async function* readColumnar(file: ColumnarFile, reading: Reading): AsyncGenerator<Rows> {
  const chosen = chooseColumns(reading, file.names);
  const twice = chosen.find((name) => file.names.indexOf(name) !== file.names.lastIndexOf(name));
  if (twice !== undefined)
    throw badInput(
      reading.file,
      `two columns are called ${quote(twice)}. Rename one, or leave them out of "columns".`,
    );
  const positions = chosen.map((name) => file.names.indexOf(name));
  const untyped = positions.filter((position) => !declaredType(reading, file.names[position] as string));
  const wide = await findWideColumns(file, untyped.filter(file.mayBeWide));
  for (const name of wide)
    reading.warn(`${reading.file}: column ${quote(name)} has integers past 2^53, so its values are bigints.`);

  const limit = reading.limit ?? Number.POSITIVE_INFINITY;
  const warn = (message: string): void => reading.warn(`${reading.file}: ${message}`);
  const [usual, exact] = [new Converter({ warn }), new Converter({ warn, exact: true })];
  for await (const slab of file.slabs(positions, reading.from)) {
    let index = Math.max(0, reading.from - slab.start);
    const place = (): string => `${reading.file}, row ${slab.start + index + 1}`;
    const parts = slab.type.columns.map((stored, at): [RowColumn, Slab["readers"][number]] => {
      const read = slab.readers[at] as Slab["readers"][number];
      const column = asEmitted(stored, reading.columns?.[at] ?? stored.name, wide.has(stored.name));
      const type = declaredType(reading, stored.name);
      if (!type) return [column, read];
      // Text has all the digits of a decimal or a time.
      const converter = type === "string" ? exact : usual;
      const format = declaredDateFormat(reading, stored.name);
      const dates = format === undefined ? undefined : new DateColumn(stored.name, format);
      return [
        { name: column.name, style: "plain" },
        (row) => convert(converter.value(column, read(row)), type, stored.name, place, dates),
      ];
    });
    const type = new RowType(
      parts.map(([column]) => column),
      slab.type.metadata,
    );
    const batch = { type, length: slab.length, readers: parts.map(([, read]) => read) };
    for (const end = Math.min(slab.length, limit - slab.start); index < end; slab.release?.()) {
      const rows: unknown[] = [];
      for (; index < end && rows.length < BATCH_ROWS; index++) rows.push(rowAt(batch, index));
      yield { rows, start: slab.start + index - rows.length };
    }
    if (slab.start + slab.length >= limit) return;
  }
}

/** A column has the name as the user spelt it, which may differ from the file's in letter case. */
function asEmitted(column: RowColumn, name: string, wide: boolean): RowColumn {
  if (column.style === "plain") return { ...column, name };
  return { ...column, name, field: column.field.clone({ name }), style: wide ? "wideFile" : "file" };
}

/** Whether a column's cells are 64-bit counts, which a record has as numbers if they all fit. */
export function holdsLongCounts({ layout }: TypedColumn): boolean {
  const { type, width } = storedLayout(layout);
  return width === 8 && [Type.Int, Type.Duration, Type.Time].includes(type.typeId);
}

/** Looks through whole columns beforehand, so that all values of one column have one type. */
async function findWideColumns(file: ColumnarFile, positions: number[]): Promise<Set<string>> {
  const wide = new Set<string>();
  if (positions.length === 0) return wide;
  for await (const { type, length, readers } of file.slabs(positions, 0)) {
    for (const [at, read] of readers.entries()) {
      const { name } = type.columns[at] as RowColumn;
      for (let row = 0; row < length && !wide.has(name); row++)
        if (!Number.isSafeInteger(Number(read(row)))) wide.add(name);
    }
    if (wide.size === positions.length) break;
  }
  return wide;
}
