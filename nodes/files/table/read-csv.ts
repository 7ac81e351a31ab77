/** Reads CSV and TSV. */

import { CsvError, parse } from "csv-parse";
import { quote } from "../../graph/problems.ts";
import { findLayout, isEmpty, type Line, linesTaken, parserOptions } from "./csv-layout.ts";
import { Column, shareDecimalMark } from "./csv-types.ts";
import { badInput, blankRow, chooseColumns, type Reading, type Row, type Rows } from "./reading.ts";
import { readText } from "./text.ts";

const HEAD_LENGTH = 2 ** 17;
const TOTAL = /^(?:grand |sub)?totals?:?$/i;
const SAMPLE_ROWS = 10_000;
const SAMPLE_LENGTH = 2 ** 23;

export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const { delimiter, start } = findLayout(await readHead(reading), reading);
  let waiting: Line[] = [];
  let seen = 0;
  let toRows: ((lines: Line[]) => Row[]) | undefined;
  for await (const { lines, length } of readLines(reading, delimiter, start)) {
    waiting = waiting.concat(lines);
    seen += length;
    if (!toRows && waiting.length <= SAMPLE_ROWS && (seen < SAMPLE_LENGTH || waiting.length < 2)) continue;
    toRows ??= rowMaker(waiting, delimiter, reading);
    yield { rows: toRows(waiting.splice(0)) };
  }
  if (waiting.length > 0) yield { rows: rowMaker(waiting, delimiter, reading)(waiting) };
}

async function readHead(reading: Reading): Promise<string> {
  let head = "";
  for await (const text of readText(reading)) {
    head += text;
    if (head.length >= HEAD_LENGTH) break;
  }
  return head;
}

async function* readLines(reading: Reading, delimiter: string, start: number) {
  const lines: Line[] = [];
  let number = start;
  const keep = (cells: string[]): null => {
    if (!isEmpty(cells)) lines.push({ number, cells });
    number += linesTaken(cells);
    return null;
  };
  const parser = parse({ ...parserOptions(delimiter, reading.trim), on_record: keep });
  // Each failure also reaches the callback of the write that caused it.
  parser.on("error", () => {});
  const feed = (text?: string) =>
    new Promise<void>((resolve, reject) => {
      const done = (error?: Error | null) => (error ? reject(error) : resolve());
      if (text === undefined) parser.end(done);
      else parser.write(text, done);
    });
  try {
    // What is above the header need not be CSV, so the parser never sees it.
    let above = start - 1;
    for await (let text of readText(reading)) {
      for (; above > 0 && text.includes("\n"); above--) text = text.slice(text.indexOf("\n") + 1);
      if (above > 0) continue;
      await feed(text);
      yield { lines: lines.splice(0), length: text.length };
    }
    await feed();
    yield { lines, length: 0 };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw badInput(
      `${reading.file}:${number}`,
      `a quote in this row is not closed where its cell ends (${error.code}). Double each quote within a quoted cell, or set "delimiter".`,
    );
  }
}

/** From the first lines, a function that turns lines, those included, into rows. */
function rowMaker(first: Line[], delimiter: string, reading: Reading): (lines: Line[]) => Row[] {
  const { file, limit = Number.POSITIVE_INFINITY } = reading;
  const top = first[0] as Line;
  const header = reading.header === false ? undefined : top;
  const isHeader = ({ cells }: Line): boolean =>
    cells.length > 1 && header?.cells.every((cell, index) => cell === cells[index]) === true;
  const isData = (line: Line): boolean => line !== header && !isHeader(line);
  const sample = first.filter(isData).slice(0, Math.min(SAMPLE_ROWS, limit));
  const names = reading.names ?? namesOf(header ? top.cells : top.cells.map(() => ""), sample);
  const positions = new Map(names.map((name, index) => [name, index]));
  const twice = names.find((name, index) => positions.get(name) !== index);
  if (twice !== undefined)
    throw badInput(
      `${file}:${top.number}`,
      `two columns are called ${quote(twice)}. Give each its own in "names".`,
    );

  const checkWidth = ({ cells, number }: Line): void => {
    const short = cells.length < names.length;
    if (short ? reading.short_rows === "pad" : isEmpty(cells.slice(names.length))) return;
    const advice = short
      ? "To fill it with nulls, set short_rows: pad."
      : `Quote cells that hold ${quote(delimiter)}, or set "delimiter", "names", or "header" to the header's line number.`;
    throw badInput(
      `${file}:${number}`,
      `${quote(cells.join(delimiter))} has ${cells.length} of ${names.length} cells, going by line ${top.number}. ${advice}`,
    );
  };
  sample.forEach(checkWidth);
  const chosen = chooseColumns(reading, names);
  const columns = chosen.map((name) => new Column(name, positions.get(name) as number, sample, reading));
  shareDecimalMark(columns, delimiter);
  const blank = blankRow(chosen);
  let left = limit;
  return (lines) => {
    const rows: Row[] = [];
    for (const line of lines) {
      if (!isData(line)) {
        if (line !== header) reading.warn(`${file}:${line.number}: skipped a repeat of the header.`);
        continue;
      }
      if (left-- <= 0) break;
      checkWidth(line);
      if (TOTAL.test(line.cells[0] ?? ""))
        reading.warn(
          `${file}:${line.number}: this row looks like a total, and is read like any other. See "limit".`,
        );
      const row = { ...blank };
      for (const column of columns) row[column.name] = column.read(line);
      rows.push(row);
    }
    return rows;
  };
}

/** Spreadsheets add empty columns at the right, which are left out. */
function namesOf(cells: string[], sample: Line[]): string[] {
  const last = cells.findLastIndex((cell, index) => cell !== "" || sample.some((line) => line.cells[index]));
  return cells.slice(0, last + 1).map((cell, index) => cell.trim() || `column_${index + 1}`);
}
