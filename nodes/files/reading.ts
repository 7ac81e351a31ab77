/** The parameters of `read-file`, and what the readers of all formats share. */

import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/suggest.ts";
import { formats } from "./formats.ts";

const columnType = z.enum(["string", "number", "bigint", "boolean", "date"]);
export type ColumnType = z.infer<typeof columnType>;

export const delimiter = z.string().regex(/^[^"\r\n]$/u, "must be one character, and no quote or line break");

export const readParams = z.strictObject({
  file: z.string().min(1).describe("The file to read."),
  format: z.enum(formats).optional().describe("By default, what the extension says."),
  columns: z.array(z.string()).min(1).optional().describe("The columns to keep, in this order."),
  limit: z.int().min(0).optional().describe("Read no more rows than this."),
  types: z.record(z.string(), columnType).default({}).describe("The types of columns, by name."),
  encoding: z.string().optional().describe("For text with no byte-order mark that is not UTF-8."),
  delimiter: delimiter.optional().describe("By default, the one of , ; tab and | that fits."),
  decimal: z.enum([".", ","]).optional().describe("The decimal mark. By default, what the values show."),
  header: z
    .union([z.boolean(), z.int().min(1)])
    .default(true)
    .describe("The header's line number, true to find it, or false if there is none."),
  names: z.array(z.string()).min(1).optional().describe("Names for the columns, in place of the header's."),
  nulls: z.array(z.string()).default([]).describe("What means null, besides an empty cell."),
  short_rows: z.enum(["fail", "pad"]).default("fail").describe("What to do with a row that lacks cells."),
  trim: z.boolean().default(true).describe("Remove the spaces around cells, outside quotes."),
});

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

export type Row = Record<string, unknown>;

/** The most text in one row, so that a quote that never closes cannot fill the memory. */
export const MAX_ROW_LENGTH = 64 * 2 ** 20;
export const BATCH_ROWS = 1024;

export function badInput(place: string, problem: string): HeadraceError {
  return new HeadraceError("invalid", `${place}: ${problem}`);
}

export function declaredType({ types }: Reading, column: string): ColumnType | undefined {
  return Object.hasOwn(types, column) ? types[column] : undefined;
}

export function typesAdvice(column: string, type: ColumnType): string {
  return `types: { ${quote(column)}: ${type} }`;
}

/** The columns to read, once every name in the parameters is known to exist. */
export function chooseColumns({ file, columns, types }: Reading, present: string[]): string[] {
  const known = new Set(present);
  const missing = [...(columns ?? []), ...Object.keys(types)].find((name) => !known.has(name));
  if (missing !== undefined) {
    const advice = didYouMean(missing, present) || ` It has: ${present.slice(0, 50).map(quote).join(", ")}.`;
    throw badInput(file, `there is no column ${quote(missing)}.${advice}`);
  }
  return columns ?? present;
}

/** A row of nulls. In a copy of it, `__proto__` can be assigned like any other field. */
export function blankRow(names: string[]): Row {
  return Object.fromEntries(names.map((name) => [name, null]));
}

export function isRow(value: unknown): value is Row {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
