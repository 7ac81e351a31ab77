/** Writes CSV and TSV. A field that comes late becomes a last column, and the rows before it are padded at the end. */
import { createReadStream } from "node:fs";
import { HeadraceError } from "../../../graph/errors.ts";
import { toJson } from "./json.ts";
import { asRow, fieldOf, type Progress, type WriteParams, type Writer } from "./options.ts";

interface Notes {
  columns: string[];
  /** From which byte on the rows have how many cells. */
  sections: { start: number; width: number }[];
}

const MAX_COLUMNS = 16_384;
const FORMULA = /^(?:[\t\r\n]|[\s\p{Cc}]*[-=+@＝＋－＠])/u;
const NEGATIVE_NUMBER = /^-\d+(?:[.,]\d+)?(?:e[-+]?\d+)?$/i;

export const writer: Writer<Notes> = {
  append({ records, names: given = [] }, progress, params) {
    const { notes, bytes } = progress;
    const rows = records.map(asRow);
    const names = new Set([...(notes?.columns ?? []), ...given]);
    for (const row of rows) for (const name of Object.keys(row)) names.add(name);
    if (names.size > MAX_COLUMNS)
      throw new HeadraceError(
        "invalid",
        `the records have over ${MAX_COLUMNS} fields. Set "columns", or write JSON Lines.`,
      );
    const columns = [...names];
    const line = lineMaker(progress, params);
    const header = notes ? "" : line(columns);
    const sections = [...(notes?.sections ?? [])];
    if (columns.length !== notes?.columns.length)
      sections.push({ start: bytes + Buffer.byteLength(header), width: columns.length });
    const lines = rows.map((row) => line(columns.map((name) => fieldOf(row, name))));
    return { data: Buffer.from(header + lines.join("")), notes: { columns, sections } };
  },
  finish(progress, params) {
    const { notes } = progress;
    if (!notes) return params.columns ? lineMaker(progress, params)(params.columns) : "";
    return notes.sections.length > 1 ? widen(notes, progress, params) : "";
  },
};

function delimiterOf({ format }: Progress, { delimiter }: WriteParams): string {
  return delimiter ?? (format === "tsv" ? "\t" : ",");
}

function lineMaker(progress: Progress, params: WriteParams): (values: unknown[]) => string {
  const delimiter = delimiterOf(progress, params);
  const cell = (value: unknown): string => {
    let text = textOf(value);
    if (
      params.escape_formulas &&
      typeof value === "string" &&
      FORMULA.test(text) &&
      !NEGATIVE_NUMBER.test(text)
    )
      text = `'${text}`;
    // A spreadsheet may split at another delimiter than the file's.
    const quoted = /[",;\t\r\n]|^\s|\s$/.test(text) || text.includes(delimiter);
    return quoted ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return (values) => `${values.map(cell).join(delimiter) || '""'}\n`;
}

function textOf(value: unknown): string {
  if (value === null) return "";
  if (value instanceof Date) return value.toISOString();
  // Base64 could begin with a plus, and so be a formula.
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex");
  return typeof value === "object" ? toJson(value) : String(value);
}

async function* widen({ columns, sections }: Notes, progress: Progress, params: WriteParams) {
  yield lineMaker(progress, params)(columns);
  for (const [index, { start, width }] of sections.entries()) {
    const end = (sections[index + 1]?.start ?? progress.bytes) - 1;
    const ending = `${delimiterOf(progress, params).repeat(columns.length - Math.max(width, 1))}\n`;
    let quoted = false;
    for await (const text of createReadStream(progress.partial, { start, end, encoding: "utf8" })) {
      yield (text as string).replace(/["\n]/g, (found) => {
        if (found === '"') quoted = !quoted;
        return found === "\n" && !quoted ? ending : found;
      });
    }
  }
}
