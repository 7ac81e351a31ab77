/** A row of a CSV file or of a sheet, before it has names and types. */
import { parseCell, parseNumber } from "../cells.ts";
import { readingsOf } from "../dates.ts";

/** Stands for the value of a formula that no spreadsheet program has calculated. */
export const UNCALCULATED = Symbol("uncalculated");

/** A value that a workbook stores with a type of its own. */
export type TypedValue = number | boolean | Date | typeof UNCALCULATED;

/** One row. */
export interface Line {
  /** Its line in the file, or its row in the sheet, from 1. */
  number: number;
  /** Every cell as text. */
  cells: string[];
  /** Only in a sheet: the values of the cells that are not stored as text. */
  typed?: (TypedValue | undefined)[];
}

/** What people put in a cell to say that it has no value. */
export const MISSING = /^(?:n\/?a|null|none|nil|\\N|-+|[–—?.]|#[A-Z/0]+[!?]?)$/i;

/** Whether no cell has any text. */
export function isEmpty(cells: string[]): boolean {
  return cells.every((cell) => cell === "");
}

/** Whether the text is a number, with either decimal mark. */
export function isNumber(text: string): boolean {
  return parseCell(text, "number", ".") !== undefined || parseNumber(text, ",") !== undefined;
}

/** Whether the text is a date, in either order of day and month. */
export function isDate(text: string): boolean {
  const { dayFirst, monthFirst } = readingsOf(text);
  return Boolean(dayFirst ?? monthFirst);
}

/** Whether the text is a number, a date or a boolean, as opposed to a word. */
export function isValue(text: string): boolean {
  return isNumber(text) || parseCell(text, "boolean", ".") !== undefined || isDate(text);
}

/** Whether a column has values in these rows, and no words other than those that mean "missing". */
export function holdsValues(lines: Line[], index: number): boolean {
  const texts = lines
    .map(({ cells }) => cells[index]?.trim() ?? "")
    .filter((text) => text && !MISSING.test(text));
  return texts.length > 0 && texts.every(isValue);
}

/** The commonest number of cells, above one, and how many lines have it. */
export function usualWidth(lines: Line[]): { width: number; count: number } {
  const counts = new Map<number, number>();
  let best = { width: 1, count: 0 };
  for (const { cells } of lines) {
    const count = (counts.get(cells.length) ?? 0) + 1;
    counts.set(cells.length, count);
    if (cells.length > 1 && count >= best.count) best = { width: cells.length, count };
  }
  return best;
}
