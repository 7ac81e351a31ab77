/** The parameters of `read-file`, and what the readers of all formats share. */

import { z } from "zod";
import { HeadraceError } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import { readableFormats } from "../formats.ts";
import { compileDateFormat } from "./dates.ts";

const columnType = z.enum(["string", "number", "bigint", "boolean", "date"]);
/** A type that `types` can give a column. */
export type ColumnType = z.infer<typeof columnType>;

/** The schema of a delimiter, for reading and for writing. */
export const delimiter = z.string().regex(/^[^"\r\n]$/u, "must be one character, and no quote or line break");

const dateFormat = z
  .string()
  .refine(compileDateFormat, "must have a year and a month, once each, as in DD/MM/YYYY or %d.%m.%y %H:%M");

/** The parameters of `read-file`. */
export const readParams = z.strictObject({
  file: z.string().min(1).describe("The file to read, or a folder or a glob of files."),
  format: z.enum(readableFormats).optional().describe("By default, what the extension says."),
  columns: z.array(z.string()).min(1).optional().describe("The columns to keep, in this order."),
  limit: z.int().min(0).optional().describe("Read no more rows than this."),
  types: z.record(z.string(), columnType).default({}).describe("The types of columns, by name."),
  date_format: z
    .union([dateFormat, z.record(z.string(), dateFormat)])
    .optional()
    .describe("How dates are written, such as DD/MM/YYYY: for all columns of the type date, or by column."),
  encoding: z.string().optional().describe("For text with no byte-order mark. By default, it is detected."),
  sheet: z
    .union([z.string().min(1), z.int().min(1)])
    .optional()
    .describe("A workbook's sheet, by name or by number. By default, the first that holds a table."),
  delimiter: delimiter.optional().describe("By default, the one of , ; tab and | that fits."),
  decimal: z.enum([".", ","]).optional().describe("The decimal mark. By default, what the values show."),
  header: z
    .union([z.boolean(), z.int().min(1)])
    .default(true)
    .describe("The header's line number, true to find it, or false if there is none."),
  names: z.array(z.string()).min(1).optional().describe("Names for the columns, in place of the header's."),
  nulls: z.array(z.string()).default([]).describe("What means null, besides an empty cell."),
  short_rows: z.enum(["fail", "pad"]).default("fail").describe("What to do with a row that lacks cells."),
  extra_rows: z
    .enum(["auto", "keep", "skip"])
    .default("auto")
    .describe(
      "What to do with rows of totals, units and notes. By default, those that fit the columns stay.",
    ),
  trim: z.boolean().default(true).describe("Remove the spaces around cells, outside quotes."),
});

/** What a reader is given for one file. */
export interface Reading extends z.infer<typeof readParams> {
  /** Rows before this one are not wanted. A reader that can seek may leave them out. */
  from: number;
  /** Tells the user of something that was left out or rounded. */
  warn(message: string): void;
}

/** Consecutive rows. `start` is the number of the first, where rows before it were left out. */
export interface Rows {
  rows: unknown[];
  start?: number;
}

/** One record, by column. */
export type Row = Record<string, unknown>;

/** The most text in one row, so that a quote that never closes cannot fill the memory. */
export const MAX_ROW_LENGTH = 64 * 2 ** 20;
/** How many rows a reader of columns turns into records at a time. */
export const BATCH_ROWS = 1024;

/** The error for a fault in a file, at a place such as `sales.csv:12`. */
export function badInput(place: string, problem: string): HeadraceError {
  return new HeadraceError("invalid", `${place}: ${problem}`);
}

/** The type that the user gave a column. Call `chooseColumns` first, so that it is found in any letter case. */
export function declaredType({ types, date_format: given }: Reading, column: string): ColumnType | undefined {
  if (Object.hasOwn(types, column)) return types[column];
  return typeof given === "object" && Object.hasOwn(given, column) ? "date" : undefined;
}

/** The parameter that would give a column this type, for messages. */
export function typesAdvice(column: string, type: ColumnType): string {
  return `types: { ${quote(column)}: ${type} }`;
}

/** The `date_format` that the user gave for a column. Call `chooseColumns` first. */
export function declaredDateFormat({ date_format: given }: Reading, column: string): string | undefined {
  if (typeof given !== "object") return given;
  return Object.hasOwn(given, column) ? given[column] : undefined;
}

/** Every column that the parameters name. */
export function namedColumns({ columns = [], types, date_format: given }: Reading): string[] {
  return [...columns, ...Object.keys(types), ...(typeof given === "object" ? Object.keys(given) : [])];
}

/** A name without what does not tell columns apart: letter case, spaces around it, and how accents are stored. */
export function foldName(name: string): string {
  return name.trim().normalize("NFC").toUpperCase();
}

/** The names that a given one may mean: itself if it is present, and otherwise those that differ only in case. */
export function namesLike(name: string, present: string[]): string[] {
  if (present.includes(name)) return [name];
  const folded = foldName(name);
  return [...new Set(present.filter((other) => foldName(other) === folded))];
}

/** The one present name that a given one means. It throws if there is none, or more than one. */
export function findColumn(place: string, name: string, present: string[]): string {
  const [found, rival] = namesLike(name, present);
  if (found !== undefined && rival === undefined) return found;
  if (found !== undefined)
    throw badInput(
      place,
      `${quote(name)} could be the column ${quote(found)} or ${quote(rival ?? "")}. Say which.`,
    );
  const advice = didYouMean(name, present) || ` It has: ${present.slice(0, 50).map(quote).join(", ")}.`;
  throw badInput(place, `there is no column ${quote(name)}.${advice}`);
}

/**
 * The columns to read, as the file spells them. It throws unless every name in the parameters exists. It also changes
 * the names in this reading's `types` and `date_format` to the file's spelling.
 */
export function chooseColumns(reading: Reading, present: string[]): string[] {
  const spelt = (name: string): string => findColumn(reading.file, name, present);
  const respelt = <Value>(byName: Record<string, Value>): Record<string, Value> =>
    Object.fromEntries(Object.entries(byName).map(([name, value]) => [spelt(name), value]));
  const chosen = reading.columns?.map(spelt) ?? present;
  reading.types = respelt(reading.types);
  if (typeof reading.date_format === "object") reading.date_format = respelt(reading.date_format);
  return chosen;
}

/** A row of nulls. In a copy of it, `__proto__` can be assigned like any other field. */
export function blankRow(names: string[]): Row {
  return Object.fromEntries(names.map((name) => [name, null]));
}

/** Whether a value is a plain object. */
export function isRow(value: unknown): value is Row {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** How many line feeds a text has. */
export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
