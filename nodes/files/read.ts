/** Reads a file of any format from a saved position, which it keeps up to date. */
import { createHash } from "node:crypto";
import { open, stat } from "node:fs/promises";
import { resolve } from "node:path";
import type { z } from "zod";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { type Format, formatOf, formats } from "./formats.ts";
import { badInput, type Reading, type Rows, type readParams } from "./reading.ts";

export interface Position {
  /** The file's size and time of change, when reading began. */
  version: string;
  /** How many of the file's rows have been dealt with, those of other replicas included. */
  rows: number;
}

export interface ReadContext {
  params: z.infer<typeof readParams>;
  state: Position;
  replica: number;
  replicas: number;
  log: { warn(message: string): void };
  emit(record: unknown): Promise<void> | undefined;
}

const MAX_WARNINGS = 50;

const END_BYTES = 64 * 2 ** 10;

const readers: Record<Format, () => Promise<{ read(reading: Reading): AsyncIterable<Rows> }>> = {
  csv: () => import("./read-csv.ts"),
  tsv: () => import("./read-csv.ts"),
  json: () => import("./read-json.ts"),
  jsonl: () => import("./read-json.ts"),
  arrow: () => import("./read-arrow.ts"),
  arrows: () => import("./read-arrow.ts"),
  parquet: () => import("./read-parquet.ts"),
};

export async function startOf(file: string): Promise<Position> {
  const stats = await stat(file).catch((error) => {
    if (systemCodeOf(error) !== "ENOENT") throw badInput(file, messageOf(error));
    throw new HeadraceError(
      "not-found",
      `there is no file ${JSON.stringify(resolve(file))} on this machine.`,
    );
  });
  if (!stats.isFile()) throw badInput(file, "it is not a regular file.");
  return {
    version: `${stats.size} bytes, with the digest ${await digestOfEnds(file, stats.size)} at its ends`,
    rows: 0,
  };
}

/** Another machine's copy has another modification time, and reading it all twice would cost too much. */
async function digestOfEnds(file: string, size: number): Promise<string> {
  const handle = await open(file).catch((error) => Promise.reject(badInput(file, messageOf(error))));
  try {
    const hash = createHash("sha256");
    for (const position of [0, Math.max(0, size - END_BYTES)]) {
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(END_BYTES), 0, END_BYTES, position);
      hash.update(buffer.subarray(0, bytesRead));
    }
    return hash.digest("hex").slice(0, 12);
  } finally {
    await handle.close();
  }
}

export async function emitRows(context: ReadContext): Promise<void> {
  const { params, state, replica, replicas } = context;
  await checkUnchanged(params.file, state);
  const { mtimeMs } = await stat(params.file);
  const limit = params.limit ?? Number.POSITIVE_INFINITY;
  if (state.rows >= limit) return;
  let next = 0;
  for await (const { rows, start = next } of readRows(context)) {
    next = Math.min(start + rows.length, limit);
    for (let row = Math.max(start, state.rows); row < next; row++) {
      if (row % replicas !== replica) continue;
      state.rows = row + 1;
      const full = context.emit(rows[row - start]);
      if (full) await full;
    }
    if (next === limit) break;
  }
  await checkUnchanged(params.file, state);
  if ((await stat(params.file)).mtimeMs !== mtimeMs)
    throw badInput(params.file, "it has changed while it was read.");
}

async function* readRows({ params, state, log }: ReadContext): AsyncGenerator<Rows> {
  const format = params.format ?? formatOf(params.file, formats);
  const warned = new Set<string>();
  const warn = (message: string): void => {
    if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
    warned.add(message);
    log.warn(message);
  };
  const { read } = await readers[format]();
  try {
    yield* read({ ...params, format, from: state.rows, warn });
  } catch (error) {
    if (error instanceof HeadraceError) throw error;
    throw badInput(params.file, `cannot read it as ${format}: ${messageOf(error)}`);
  }
}

async function checkUnchanged(file: string, { version, rows }: Position): Promise<void> {
  const now = await startOf(file);
  if (now.version === version) return;
  throw new HeadraceError(
    "conflict",
    `${file}: it has changed, with ${rows} rows read. It was ${version}, and is ${now.version}. Start the dataflow afresh.`,
  );
}
