/** The parameters of `write-file`, and what the writers of all formats share. */
import { z } from "zod";
import type { RowType } from "../../../mesh/arrow/rows/row.ts";
import { formats } from "../formats.ts";
import { delimiter, isRow, type Row } from "../read/options.ts";

export const writable = z.enum(formats).exclude(["parquet"]);

export const writeParams = z.strictObject({
  file: z.string().min(1).describe("The file to write. {replica} stands for the replica's number."),
  format: writable.optional().describe("By default, what the extension says."),
  columns: z.array(z.string()).min(1).optional().describe("The fields to keep, in this order."),
  delimiter: delimiter.optional().describe("By default a comma, or a tab for TSV."),
  escape_formulas: z.boolean().default(true).describe("Put ' before text that a spreadsheet would run."),
  on_stop: z
    .enum(["keep", "replace"])
    .default("keep")
    .describe("What becomes of an existing file when the dataflow is stopped early."),
});

export type WriteParams = z.infer<typeof writeParams>;

/** All of it is plain data, so that it can be saved and restored. */
export interface Progress<Notes = unknown> {
  format: z.infer<typeof writable>;
  target: string;
  partial: string;
  /** When the partial file was made, by the clock of its file system. */
  since: number;
  /** How much of the partial file is good. */
  bytes: number;
  rows: number;
  /** What the format has to remember. */
  notes?: Notes;
}

/** The records of one message. */
export interface Run {
  records: readonly unknown[];
  /** Present if they are `TableRow`s, for a writer that keeps types. */
  type?: RowType;
  /** The order of their fields, if that is known. An object would put names such as "2026" first. */
  names?: string[];
}

/** One file format. */
export interface Writer<Notes = unknown> {
  /** It takes a table's rows as they are. Any other writer gets their exact values, with `Digits` for decimals. */
  keepsTypes?: boolean;
  /** What to add to the partial file. It leaves `progress` as it is. */
  append(run: Run, progress: Progress<Notes>, params: WriteParams): { data: Buffer; notes?: Notes };
  /** What ends the partial file or, if that cannot serve, the whole content of the finished one. */
  finish(
    progress: Progress<Notes>,
    params: WriteParams,
    warn: (message: string) => void,
  ): string | AsyncIterable<string | Uint8Array>;
}

export function asRow(record: unknown): Row {
  return isRow(record) ? record : { value: record };
}

export function fieldOf(row: Row, name: string): unknown {
  return Object.hasOwn(row, name) ? (row[name] ?? null) : null;
}
