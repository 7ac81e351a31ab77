/**
 * Decides which records may share a message. A column has one type and every row has every column, so a record beside
 * one of another shape would gain null keys, or be refused.
 */
import { maxDepth } from "./format/kinds.ts";
import { type RowType, TableRow } from "./rows/row.ts";
import { exactSortOf, hasKeys, sortOf } from "./write/values.ts";

/** What the records of a run agree on in one place. The items of lists need not agree. */
interface Outline {
  /** Undefined while nothing but null has been seen. */
  sort?: string;
  keys?: string[];
  fields?: Outline[];
}

/** Splits records, in order, into the longest runs whose records have the same keys and types. */
export function splitIntoRuns(records: unknown[]): unknown[][] {
  const runs: unknown[][] = [];
  let start = 0;
  let admits = admitter(records[0]);
  for (let index = 0; index < records.length; index++) {
    if (admits(records[index])) continue;
    runs.push(records.slice(start, index));
    start = index;
    admits = admitter(records[index]);
    admits(records[index]);
  }
  runs.push(start === 0 ? records : records.slice(start));
  return runs;
}

/** Makes the test for the records of a run that begins with `first`. */
function admitter(first: unknown): (record: unknown) => boolean {
  if (first instanceof TableRow) return rowAdmitter(first.type);
  const outline: Outline = {};
  // A null among objects would turn their columns into one column of structs.
  const tabular = sortOf(first) === "object";
  return (record) =>
    !(record instanceof TableRow) && (sortOf(record) === "object") === tabular && extend(outline, record, 0);
}

function rowAdmitter(type: RowType): (record: unknown) => boolean {
  const plain = type.columns.flatMap(({ style }, index) =>
    style === "plain" ? [{ index, outline: {} }] : [],
  );
  return (record) =>
    record instanceof TableRow &&
    (record.type === type || record.type.key === type.key) &&
    plain.every(({ index, outline }) => extend(outline, record.cells[index], 1));
}

/** Says whether the value fits the outline, and fills in what was still open. The encoder refuses what lies too deep. */
function extend(outline: Outline, value: unknown, depth: number): boolean {
  if (value === null || value === undefined || depth > maxDepth) return true;
  const sort = exactSortOf(value) ?? "unsendable";
  outline.sort ??= sort;
  if (outline.sort !== sort) return false;
  if (sort !== "object") return true;
  outline.keys ??= Object.keys(value);
  outline.fields ??= outline.keys.map(() => ({}));
  const { keys, fields } = outline;
  if (!hasKeys(value, keys)) return false;
  for (let index = 0; index < keys.length; index++) {
    const field = (value as Record<string, unknown>)[keys[index] as string];
    if (!extend(fields[index] as Outline, field, depth + 1)) return false;
  }
  return true;
}
