/** Works out a delimited file's delimiter and header line from its beginning. */

import type { Options } from "csv-parse";
import { parse } from "csv-parse/sync";
import { quote } from "../../graph/problems.ts";
import { badInput, countLineBreaks, MAX_ROW_LENGTH, type Reading } from "./reading.ts";

export interface Line {
  number: number;
  cells: string[];
}

const DELIMITERS = [",", ";", "\t", "|"];
const SAMPLE_ROWS = 200;
const MAX_TITLE_ROWS = 30;

export function parserOptions(delimiter: string, trim: boolean): Options {
  return {
    delimiter,
    trim,
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: true,
    max_record_size: MAX_ROW_LENGTH,
  };
}

export function linesTaken(cells: string[]): number {
  return cells.reduce((count, cell) => count + countLineBreaks(cell), 1);
}

export function isEmpty(cells: string[]): boolean {
  return cells.every((cell) => cell === "");
}

/** `start` is the line of the header or, without one, of the first row. */
export function findLayout(head: string, reading: Reading): { delimiter: string; start: number } {
  const { file, header } = reading;
  // Excel's own way to declare the delimiter.
  const declared = /^"?sep=(.)"?\n/i.exec(head)?.[1];
  const first = typeof header === "number" ? header : declared ? 2 : 1;
  const text = head
    .split("\n")
    .slice(first - 1)
    .join("\n");
  const delimiter = reading.delimiter ?? declared ?? findDelimiter(text, first, reading);
  if (header !== true) return { delimiter, start: first };

  const lines = sample(text, first, delimiter);
  const titles = lines.slice(0, countTitles(lines));
  for (const { number, cells } of titles)
    reading.warn(`${file}:${number}: skipped the title ${quote(cells.filter(Boolean).join(delimiter))}.`);
  const found = lines[titles.length];
  if (found?.cells.every((cell) => /^[-+]?[\d.,]*$/.test(cell))) {
    throw badInput(
      `${file}:${found.number}`,
      `the header ${quote(found.cells.join(delimiter))} looks like data. Set "header" to false or to the header's line number, or set "delimiter".`,
    );
  }
  return { delimiter, start: found?.number ?? first };
}

function sample(text: string, first: number, delimiter: string): Line[] {
  const lines: Line[] = [];
  let number = first;
  const keep = (cells: string[]): null => {
    if (!isEmpty(cells)) lines.push({ number, cells });
    number += linesTaken(cells);
    return null;
  };
  try {
    parse(text, { ...parserOptions(delimiter, true), to_line: 10 * SAMPLE_ROWS, on_record: keep });
  } catch {
    // The sample may end within quotes, or the delimiter may be wrong. Reading reports the real faults.
  }
  return lines.slice(0, SAMPLE_ROWS);
}

/** The commonest number of cells, above one, and how many lines have it. */
function usualWidth(lines: Line[]): { width: number; count: number } {
  const counts = new Map<number, number>();
  let best = { width: 1, count: 0 };
  for (const { cells } of lines) {
    const count = (counts.get(cells.length) ?? 0) + 1;
    counts.set(cells.length, count);
    if (cells.length > 1 && count >= best.count) best = { width: cells.length, count };
  }
  return best;
}

function findDelimiter(text: string, first: number, { file, format }: Reading): string {
  const usual = format === "tsv" ? "\t" : ",";
  const fits = DELIMITERS.flatMap((delimiter) => {
    const lines = sample(text, first, delimiter);
    const { count, width } = usualWidth(lines);
    const splitsFirst = (lines[0]?.cells.length ?? 0) > 1;
    // A character that only some values hold is no delimiter.
    const fitting = splitsFirst || (count > 1 && 2 * count >= lines.length);
    return fitting ? [{ delimiter, count, width }] : [];
  }).sort((a, b) => b.count - a.count);
  const [best, ...rivals] = fits.filter(({ count }) => count === fits[0]?.count);
  if (!best || !rivals[0]) return best?.delimiter ?? usual;
  if (format === "tsv" && [best, ...rivals].some(({ delimiter }) => delimiter === usual)) return usual;
  throw badInput(
    `${file}:${first}`,
    `both ${quote(best.delimiter)} and ${quote(rivals[0].delimiter)} could divide ${quote(text.split("\n", 1)[0] ?? "")} and the rows below. Set "delimiter".`,
  );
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
