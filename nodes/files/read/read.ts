/** Reads files of any format from a saved position, which it keeps up to date. */
import { stat } from "node:fs/promises";
import type { z } from "zod";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { Converter } from "../../../mesh/arrow/rows/convert.ts";
import { type Format, formatOf, readableFormatOf, readableFormats } from "../formats.ts";
import { listFiles } from "./listing.ts";
import {
  badInput,
  findColumn,
  isRow,
  type Reading,
  type Row,
  type Rows,
  type readParams,
} from "./options.ts";
import { checkUnchanged, type Position, versionOf } from "./position.ts";

export type { Position } from "./position.ts";

/** What reading needs of a source's context. */
export interface ReadContext {
  params: z.infer<typeof readParams>;
  state: Position;
  replica: number;
  replicas: number;
  log: { warn(message: string): void };
  emit(record: unknown): Promise<void> | undefined;
}

/** For each file. */
const MAX_WARNINGS = 50;

const readers: Record<Format, () => Promise<{ read(reading: Reading): AsyncIterable<Rows> }>> = {
  csv: () => import("./table/read-csv.ts"),
  tsv: () => import("./table/read-csv.ts"),
  json: () => import("./json/read-json.ts"),
  jsonl: () => import("./json/read-json.ts"),
  xlsx: () => import("./xlsx/read-xlsx.ts"),
  arrow: () => import("./columnar/read-arrow.ts"),
  arrows: () => import("./columnar/read-arrow.ts"),
  parquet: () => import("./columnar/read-parquet.ts"),
};

/** The position before the first row of a file, a folder or a glob. It fixes which files will be read. */
export async function startOf(
  name: string,
  format?: Format,
  warn: (message: string) => void = () => {},
): Promise<Position> {
  const files = await listFiles(name, format, warn);
  const start: Position = { version: await versionOf(files?.[0] ?? name), rows: 0, format: 2 };
  return files ? { ...start, files: files.join("\0"), fileIndex: 0, rowsBefore: 0 } : start;
}

/** Emits this replica's share of the rows that follow the position in `context.state`. */
export async function emitRows(context: ReadContext): Promise<void> {
  const { params, state } = context;
  const files = state.files?.split("\0") ?? [params.file];
  const compare = columnComparer(context.log);
  for (let index = state.fileIndex ?? 0; ; index++) {
    const end = await emitFile(files[index] as string, context, compare);
    const next = files[index + 1];
    if (next === undefined || end === params.limit) return;
    const version = await versionOf(next);
    // These change together, since the state may be saved during any wait.
    Object.assign(state, { version, rows: end, fileIndex: index + 1, rowsBefore: end });
  }
}

/** Returns the number of the row after the file's last one, counted over all files. */
async function emitFile(file: string, context: ReadContext, compare: ColumnComparer): Promise<number> {
  const { params, state, replica, replicas } = context;
  await checkUnchanged(file, state);
  const { mtimeMs } = await stat(file);
  const limit = params.limit ?? Number.POSITIVE_INFINITY;
  if (state.rows >= limit) return limit;
  const before = state.rowsBefore ?? 0;
  const reading = readingOf(file, context);
  let next = before;
  for await (const { rows, start } of readRows(reading)) {
    const first = start === undefined ? next : before + start;
    next = Math.min(first + rows.length, limit);
    if (state.files && !reading.format?.startsWith("json")) compare(file, rows[0]);
    for (let row = Math.max(first, state.rows); row < next; row++) {
      if (row % replicas !== replica) continue;
      state.rows = row + 1;
      const full = context.emit(rows[row - first]);
      if (full) await full;
    }
    if (next === limit) break;
  }
  await checkUnchanged(file, state);
  if ((await stat(file)).mtimeMs !== mtimeMs) throw badInput(file, "it has changed while it was read.");
  // A reader that can seek yields nothing if the position was at the file's end.
  return Math.max(next, state.rows);
}

function readingOf(file: string, { params, state, log }: ReadContext): Reading & { format: Format } {
  const before = state.rowsBefore ?? 0;
  const warned = new Set<string>();
  return {
    ...params,
    file,
    format: params.format ?? readableFormatOf(file) ?? formatOf(file, readableFormats),
    extra_rows: state.format === undefined ? "keep" : params.extra_rows,
    limit: params.limit === undefined ? undefined : params.limit - before,
    from: state.rows - before,
    warn(message) {
      if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
      warned.add(message);
      log.warn(warned.size < MAX_WARNINGS ? message : `${message} No more warnings are shown for this file.`);
    },
  };
}

async function* readRows(reading: Reading & { format: Format }): AsyncGenerator<Rows> {
  const { read } = await readers[reading.format]();
  try {
    for await (const batch of read(reading)) yield withGivenNames(batch, reading);
  } catch (error) {
    if (error instanceof HeadraceError) throw error;
    throw badInput(reading.file, `cannot read it as ${reading.format}: ${messageOf(error)}`);
  }
}

/** Records have the names in `columns` as the user spelt them, so that what reads them does not depend on the file. */
function withGivenNames(batch: Rows, { columns, file }: Reading): Rows {
  const [first] = batch.rows;
  if (!columns || !isRow(first) || columns.every((name) => Object.hasOwn(first, name))) return batch;
  const names = columns.map((name) => [name, findColumn(file, name, Object.keys(first))] as const);
  const rename = (row: Row): Row => Object.fromEntries(names.map(([given, own]) => [given, row[own]]));
  return { ...batch, rows: (batch.rows as Row[]).map(rename) };
}

type ColumnComparer = (file: string, row: unknown) => void;

/** Each file gets its columns and types by itself. This warns where a file's first row differs from earlier ones. */
function columnComparer(log: ReadContext["log"]): ColumnComparer {
  let model: { file: string; row: Row } | undefined;
  let compared: string | undefined;
  const converter = new Converter({ exact: true, warn() {} });
  return (file, first) => {
    const row = file === compared ? undefined : converter.record(first);
    if (!isRow(row)) return;
    compared = file;
    model ??= { file, row };
    const earlier = model.row;
    const differs = (name: string): boolean =>
      Object.hasOwn(row, name) !== Object.hasOwn(earlier, name) ||
      (row[name] !== null && earlier[name] !== null && typeof row[name] !== typeof earlier[name]);
    const names = Object.keys({ ...earlier, ...row }).filter(differs);
    if (names.length === 0) return;
    log.warn(
      `${file}: its columns differ from those of ${model.file}, in name or type: ${names.slice(0, 10).map(quote).join(", ")}. See "columns" and "types".`,
    );
  };
}
