/** Prepares a message's records for a writer: it keeps the chosen columns, and converts a table's rows for text. */
import type { Converter } from "../../../mesh/arrow/rows/convert.ts";
import { type RowColumn, RowType, TableRow } from "../../../mesh/arrow/rows/row.ts";
import { asRow, fieldOf, type Run, type Writer } from "./options.ts";

/** `empty` is the type of a table that has no rows. `columns` are the fields to keep, if not all. */
export function runsFor(
  writer: Writer,
  records: readonly unknown[],
  empty: RowType | undefined,
  columns: string[] | undefined,
  converter: Converter,
): Run[] {
  return byType(records, empty).map((given) => {
    const run = columns ? select(given, columns) : given;
    if (writer.keepsTypes || !run.type) return run;
    return { records: run.records.map(converter.record), names: run.type.columns.map(({ name }) => name) };
  });
}

/** The rows of one message differ in type only by their dictionaries, or where a vector of structs has a null. */
function byType(records: readonly unknown[], empty: RowType | undefined): Run[] {
  const runs: { records: unknown[]; type?: RowType }[] = empty ? [{ records: [], type: empty }] : [];
  for (const record of records) {
    const type = record instanceof TableRow ? record.type : undefined;
    const last = runs.at(-1);
    if (last && last.type === type) last.records.push(record);
    else runs.push({ records: [record], type });
  }
  return runs;
}

function select({ records, type }: Run, names: string[]): Run {
  if (!type) {
    const pick = (record: unknown) =>
      Object.fromEntries(names.map((name) => [name, fieldOf(asRow(record), name)]));
    return { records: records.map(pick), names };
  }
  const indexes = names.map((name) => type.indexOf(name));
  const columns = names.map(
    (name, at): RowColumn => type.columns[indexes[at] ?? -1] ?? { name, style: "plain" },
  );
  const selected = new RowType(columns, type.metadata);
  const rows = (records as TableRow[]).map(
    ({ cells }) =>
      new TableRow(
        selected,
        indexes.map((index) => (index === undefined ? null : cells[index])),
      ),
  );
  return { records: rows, type: selected };
}
