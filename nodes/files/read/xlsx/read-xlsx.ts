/** Reads one sheet of an Excel workbook as a table. */
import { quote } from "../../../../graph/problems.ts";
import { badInput, namesLike, type Reading, type Rows } from "../options.ts";
import { findHeader } from "../table/header.ts";
import type { Line } from "../table/line.ts";
import { readTable } from "../table/read-table.ts";
import { Archive } from "./archive.ts";
import { readSheet, type Survey, surveySheet } from "./sheet.ts";
import { readWorkbook, type Sheet, type Workbook } from "./workbook.ts";

/** How many rows are looked at to choose the sheet, and to find its header. */
const HEAD_ROWS = 200;

/** Yields the rows of the chosen sheet. */
export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const archive = await Archive.open(reading.file);
  try {
    const book = await readWorkbook(archive, reading.file);
    const sheet = reading.sheet === undefined ? await findSheet(book, reading) : namedSheet(book, reading);
    if (sheet) yield* readRows(book, sheet, { ...reading, file: `${reading.file}[${sheet.name}]` });
  } finally {
    archive.close();
  }
}

async function* readRows(book: Workbook, sheet: Sheet, reading: Reading): AsyncGenerator<Rows> {
  const survey = await surveySheet(book, sheet, reading);
  const first = typeof reading.header === "number" ? reading.header : 1;
  const head = await readHead(book, sheet, survey, reading, first);
  if (head.length === 0) return;
  const width = Math.max(...head.map(({ cells }) => cells.length));
  // A table need not begin in column A. Its titles may, so the margin is measured again below them.
  const padded = head.map((line) => cut(line, marginOf(head), width));
  const { start = first, groups } = (reading.header === true && findHeader(padded, ",", reading)) || {};
  const margin = marginOf(head.filter(({ number }) => number >= start - (groups ? 1 : 0)));

  async function* lines() {
    for await (const { lines, length } of readSheet(book, sheet, survey, reading)) {
      const inTable = lines.filter(({ number }) => number >= start);
      const outside = inTable.find((line) => marginOf([line]) < margin);
      if (outside)
        reading.warn(
          `${reading.file}:${outside.number}: skipped ${quote(outside.cells.find(Boolean) ?? "")}, which is left of the table.`,
        );
      const rows = inTable
        .filter(({ cells }) => cells.length > margin)
        .map((line) => cut(line, margin, width));
      yield { lines: rows, length };
    }
  }
  yield* readTable({ lines, groups: groups?.slice(margin - marginOf(head)) }, reading);
}

/** How many columns at the left are empty in all these rows. */
function marginOf(lines: Line[]): number {
  return Math.min(...lines.map(({ cells }) => cells.findIndex(Boolean)));
}

/** A row without its first `margin` columns, and with empty cells up to the column `width`. */
function cut({ number, cells, typed }: Line, margin: number, width: number): Line {
  const padding: string[] = new Array(Math.max(0, width - cells.length)).fill("");
  return { number, cells: [...cells, ...padding].slice(margin), typed: typed?.slice(margin) };
}

async function readHead(
  book: Workbook,
  sheet: Sheet,
  survey: Survey,
  reading: Reading,
  first = 1,
): Promise<Line[]> {
  const head: Line[] = [];
  for await (const { lines } of readSheet(book, sheet, survey, reading)) {
    head.push(...lines.filter(({ number }) => number >= first));
    if (head.length >= HEAD_ROWS) break;
  }
  return head.slice(0, HEAD_ROWS);
}

function namedSheet({ sheets }: Workbook, { file, sheet: wanted }: Reading): Sheet {
  const names = sheets.map(({ name }) => name);
  // In YAML, a sheet that is called 2026 looks like a number.
  const byNumber = typeof wanted === "number" ? sheets[wanted - 1] : undefined;
  const sheet = byNumber ?? sheets[names.indexOf(namesLike(String(wanted), names)[0] as string)];
  if (sheet) return sheet;
  throw badInput(
    file,
    `there is no sheet ${JSON.stringify(wanted)}. It has: ${names.map(quote).join(", ")}.`,
  );
}

/** The first visible sheet with two rows of two cells or more, or else the first that is not empty. */
async function findSheet(book: Workbook, reading: Reading): Promise<Sheet | undefined> {
  const noSurvey: Survey = { merges: new Map(), hasPlaceholders: false };
  const filled: Sheet[] = [];
  let table: Sheet | undefined;
  for (const sheet of book.sheets.filter(({ isHidden }) => !isHidden)) {
    const head = await readHead(book, sheet, noSurvey, reading);
    if (head.length > 0) filled.push(sheet);
    if (head.filter(({ cells }) => cells.filter(Boolean).length > 1).length > 1) table ??= sheet;
  }
  const chosen = table ?? filled[0];
  const others = filled.filter((sheet) => sheet !== chosen).map(({ name }) => quote(name));
  if (chosen && others.length > 0)
    reading.warn(
      `${reading.file}: reading the sheet ${quote(chosen.name)}, and not ${others.join(", ")}. Set "sheet" to choose.`,
    );
  return chosen;
}
