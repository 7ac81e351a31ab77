/** Finds a table's header below its titles, and names its columns. */
import { quote } from "../../../../graph/problems.ts";
import { badInput, type Reading } from "../options.ts";
import { isUnitsRow, withoutLabelledRows } from "./extra-rows.ts";
import { holdsValues, isValue, type Line, MISSING, usualWidth } from "./line.ts";

/** Where a table begins. */
export interface Header {
  /** The line of the header or, without one, of the first row. */
  start: number;
  /** The cells of the row just above the header, if that names groups of columns. */
  groups?: string[];
}

const MAX_TITLE_ROWS = 30;

/** Looks for the header in a table's first rows, and warns of what it skips. Undefined if there are no rows. */
export function findHeader(lines: Line[], delimiter: string, reading: Reading): Header | undefined {
  const titles = countTitles(lines);
  const skipped = titles + (reading.extra_rows === "keep" ? 0 : countPartialRows(lines.slice(titles)));
  for (const { number, cells } of lines.slice(0, skipped))
    reading.warn(
      `${reading.file}:${number}: skipped the title ${quote(cells.filter(Boolean).join(delimiter))}.`,
    );
  const found = lines[skipped];
  if (!found) return undefined;
  if (found.cells.every((cell) => /^[-+]?[\d.,]*$/.test(cell))) {
    throw badInput(
      `${reading.file}:${found.number}`,
      `the header ${quote(found.cells.join(delimiter))} looks like data. Set "header" to false or to the header's line number, or set "delimiter".`,
    );
  }
  return { start: found.number, groups: skipped > titles ? lines[skipped - 1]?.cells : undefined };
}

/**
 * The names of the columns. Empty columns at the right, which spreadsheets add, are left out. A group's name stands in
 * for a missing one, and goes before one that is there twice.
 */
export function namesOf(header: string[], groups: string[] | undefined, sample: Line[]): string[] {
  const own = header.map((cell, index) => cell.trim() || (groups?.[index] ?? ""));
  const last = own.findLastIndex((name, index) => name !== "" || sample.some((line) => line.cells[index]));
  return own.slice(0, last + 1).map((name, index) => {
    if (name === "") return `column_${index + 1}`;
    if (!groups || own.indexOf(name) === own.lastIndexOf(name)) return name;
    return `${groups.slice(0, index + 1).findLast(Boolean) ?? ""} ${name}`.trim();
  });
}

/** A title is one cell above a wider table, a comment, or a short row that an empty line sets apart. */
function countTitles(lines: Line[]): number {
  const { width } = usualWidth(lines);
  const filled = ({ cells }: Line): number => cells.findLastIndex((cell) => cell !== "") + 1;
  const top = lines.slice(0, MAX_TITLE_ROWS + 1);
  const full = top.findIndex((line) => filled(line) >= width);
  const apart = top.findLastIndex(
    ({ number }, index) => index > 0 && index <= full && number > (top[index - 1] as Line).number + 1,
  );
  // A header with an unnamed last column is short too, so only a row of words may take its place.
  const from = top[apart]?.cells.some((cell) => /^[-+]?[\d.,]+$/.test(cell)) ? 0 : Math.max(apart, 0);
  const header = top.findIndex(
    (line, index) =>
      index >= from && filled(line) > 1 && !(line.cells[0]?.startsWith("#") && line.cells.length !== width),
  );
  return Math.max(header, 0);
}

/**
 * Counts the rows, such as names of groups or details of an export, that leave columns unnamed which a row of words
 * further down does name. That row must stand above numbers or dates, since it could otherwise be data.
 */
function countPartialRows(lines: Line[]): number {
  for (let index = 1; index <= MAX_TITLE_ROWS && index < lines.length; index++) {
    const line = lines[index] as Line;
    const namesMore = ({ cells }: Line) => line.cells.some((cell, at) => at > 0 && cell !== "" && !cells[at]);
    if (!lines.slice(0, index).every(namesMore) || line.cells.some(isValue)) continue;
    const [next, ...rest] = withoutLabelledRows(lines.slice(index + 1));
    if (!next) return 0;
    const below = isUnitsRow(next, rest) ? rest : [next, ...rest];
    const isAboveValues = line.cells.some((cell, at) => /\p{L}/u.test(cell) && holdsValues(below, at));
    if (isAboveValues && !isUnitsRow(line, below) && !line.cells.some((cell) => MISSING.test(cell)))
      return index;
  }
  return 0;
}
