/** Streams the rows of one sheet. */
import { quote } from "../../../../graph/problems.ts";
import { parseTime } from "../../../records/time.ts";
import { badInput, MAX_ROW_LENGTH, type Reading } from "../options.ts";
import { isEmpty, type Line, UNCALCULATED } from "../table/line.ts";
import { type Content, dateContent, numberContent } from "./number-formats.ts";
import { RichText, type Sheet, unescapeText, type Workbook } from "./workbook.ts";

/** What has to be known before a sheet's rows are read, although it is stored after or among them. */
export interface Survey {
  /** For each range of merged cells that spans rows, by its first cell as `ROW:COLUMN`: its last row. */
  merges: Map<string, number>;
  /** Some libraries store 0 for each formula, and leave the calculation to whoever opens the file. */
  hasPlaceholders: boolean;
}

interface StoredCell {
  column: number;
  type: string | undefined;
  style: number;
  value?: string;
  formula?: string;
}

const MAX_SHEET_BYTES = 4 * 2 ** 30;
const MAX_COLUMNS = 16_384;
const MAX_MERGES = 1_000_000;
/** Longer than any match of the two patterns below. */
const OVERLAP = 256;
const MERGE = /<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']/g;
const CALCULATED = /<\/(?:\w+:)?f>\s*<(?:\w+:)?v>(?:[^0<]|0[^<])/;

/** Searches the sheet's text, which is many times faster than parsing it. It also checks the sheet's checksum. */
export async function surveySheet(book: Workbook, sheet: Sheet, { file }: Reading): Promise<Survey> {
  const survey: Survey = { merges: new Map(), hasPlaceholders: book.wantsCalculation };
  let text = "";
  for await (const piece of book.archive.text(sheet.path, MAX_SHEET_BYTES)) {
    text = text.slice(-OVERLAP) + piece;
    survey.hasPlaceholders &&= !CALCULATED.test(text);
    if (!text.includes("mergeCell")) continue;
    for (const [, letters = "", first, last] of text.matchAll(MERGE))
      if (first !== last) survey.merges.set(`${first}:${columnOf(letters)}`, Number(last));
    if (survey.merges.size > MAX_MERGES)
      throw badInput(file, `it has over ${MAX_MERGES} ranges of merged cells.`);
  }
  return survey;
}

/** Yields the rows that are not empty, in batches. The value of merged cells is repeated in each of their rows. */
export async function* readSheet(
  book: Workbook,
  sheet: Sheet,
  survey: Survey,
  { file, trim }: Reading,
): AsyncGenerator<{ lines: Line[]; length: number }> {
  const lines: Line[] = [];
  const rich = new RichText();
  /** By column: the merged cells that reach down to the present row. */
  const merged = new Map<number, { content: Content; lastRow: number }>();
  let line: Required<Line> = { number: 0, cells: [], typed: [] };
  let cell: StoredCell = { column: -1, type: undefined, style: 0 };
  let rowLength = 0;

  const put = (column: number, { text, typed }: Content): void => {
    while (line.cells.length < column) line.cells.push("");
    line.cells[column] = text;
    line.typed[column] = typed;
  };
  const endCell = (): void => {
    const stored = contentOf(cell, rich.take(), book, survey);
    if (!stored)
      throw badInput(`${file}:${line.number}`, `a cell is damaged: it holds ${quote(cell.value ?? "")}.`);
    const content = { ...stored, text: trim ? stored.text.trim() : stored.text };
    rowLength += content.text.length;
    if (rowLength > MAX_ROW_LENGTH) throw badInput(`${file}:${line.number}`, "this row is over 64 MiB.");
    if (content.text === "") return;
    put(cell.column, content);
    const lastRow = survey.merges.size > 0 && survey.merges.get(`${line.number}:${cell.column}`);
    if (lastRow) merged.set(cell.column, { content, lastRow });
  };
  const endRow = (): void => {
    if (isEmpty(line.cells)) return;
    for (const [column, { content, lastRow }] of merged) {
      if (lastRow < line.number) merged.delete(column);
      else put(column, content);
    }
    lines.push(line);
  };

  const pieces = book.archive.parseInPieces(sheet.path, MAX_SHEET_BYTES, {
    open(element, { r: reference, t: type, s: style }) {
      if (element === "row") {
        line = { number: reference ? Number(reference) : line.number + 1, cells: [], typed: [] };
        cell.column = -1;
        rowLength = 0;
      } else if (element === "c") {
        cell = { column: reference ? columnOf(reference) : cell.column + 1, type, style: Number(style ?? 0) };
        if (cell.column < 0 || cell.column >= MAX_COLUMNS)
          throw badInput(
            `${file}:${line.number}`,
            `a cell is outside the ${MAX_COLUMNS} columns of a sheet.`,
          );
      } else rich.open(element);
    },
    close(element, text) {
      if (element === "v") cell.value = text;
      else if (element === "f") cell.formula = text;
      else if (element === "c") endCell();
      else if (element === "row") endRow();
      else rich.close(element, text);
    },
  });
  for await (const length of pieces) yield { lines: lines.splice(0), length };
}

/** Undefined if what is stored does not fit the cell's type. */
function contentOf(cell: StoredCell, inline: string, book: Workbook, survey: Survey): Content | undefined {
  const { type, value = "", formula } = cell;
  const lacksResult = type === "str" ? cell.value === undefined : value === "" && inline === "";
  if (formula !== undefined && (lacksResult || (survey.hasPlaceholders && value === "0")))
    return { text: `=${formula}`, typed: UNCALCULATED };
  if (type === "inlineStr") return { text: inline || value };
  if (value === "") return { text: "" };
  switch (type) {
    case "s": {
      const text = book.strings[Number(value)];
      return text === undefined ? undefined : { text };
    }
    case "str":
    case "e":
      return { text: unescapeText(value) };
    case "b": {
      const typed = value === "1" || value === "true";
      return { text: String(typed), typed };
    }
    case "d": {
      const date = parseTime(value);
      return date ? dateContent(date) : { text: value };
    }
    default:
      return numberContent(value, book.formats[cell.style], book.countsFrom1904);
  }
}

/** The column of a reference such as `AB12`, from 0. */
function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + reference.charCodeAt(at) - 64;
  return column - 1;
}
