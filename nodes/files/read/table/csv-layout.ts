/** Works out a delimited file's delimiter and header line from its beginning. */

import type { Options } from "csv-parse";
import { parse } from "csv-parse/sync";
import { quote } from "../../../../graph/problems.ts";
import { badInput, countLineBreaks, MAX_ROW_LENGTH, type Reading } from "../options.ts";
import { findHeader, type Header } from "./header.ts";
import { isEmpty, type Line, usualWidth } from "./line.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const SAMPLE_ROWS = 200;

/** The options with which `csv-parse` takes quotes and widths as they come. */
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

/** How many lines of the file a row with these cells takes. */
export function linesTaken(cells: string[]): number {
  return cells.reduce((count, cell) => count + countLineBreaks(cell), 1);
}

/** Finds the delimiter and the header in the beginning of a file. */
export function findLayout(head: string, reading: Reading): Header & { delimiter: string } {
  const { header } = reading;
  // Excel's own way to declare the delimiter.
  const declared = /^"?sep=(.)"?\n/i.exec(head)?.[1];
  const first = typeof header === "number" ? header : declared ? 2 : 1;
  const text = head
    .split("\n")
    .slice(first - 1)
    .join("\n");
  const delimiter = reading.delimiter ?? declared ?? findDelimiter(text, first, reading);
  if (header !== true) return { delimiter, start: first };
  return { delimiter, start: first, ...findHeader(sample(text, first, delimiter), delimiter, reading) };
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
