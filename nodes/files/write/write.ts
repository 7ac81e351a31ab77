/** Writes records to a partial file beside the target, and gives it the target's name once it is whole. */
import { randomBytes } from "node:crypto";
import { chmod, type FileHandle, mkdir, open, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname, extname, resolve } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../../graph/errors.ts";
import { Converter, Digits } from "../../../mesh/arrow/rows/convert.ts";
import type { RowType } from "../../../mesh/arrow/rows/row.ts";
import { formatOf } from "../formats.ts";
import { type Progress, type WriteParams, type Writer, writable } from "./options.ts";
import { runsFor } from "./runs.ts";

export interface WriteContext {
  params: WriteParams;
  state: Progress;
  signal: AbortSignal;
  durable?: boolean;
  log: { warn(message: string): void };
}

const PARTIAL = ".partial";

const writers: Record<Progress["format"], () => Promise<{ writer: Writer }>> = {
  csv: () => import("./csv.ts"),
  tsv: () => import("./csv.ts"),
  json: () => import("./json.ts"),
  jsonl: () => import("./json.ts"),
  arrow: () => import("./arrow.ts"),
  arrows: () => import("./arrow.ts"),
};

/** What cannot be saved is kept beside the state, so a restored state starts without it. */
const openFiles = new WeakMap<Progress, { handle: FileHandle; writer: Writer; converter?: Converter }>();

export async function begin(params: WriteParams, replica: number, replicas: number): Promise<Progress> {
  if (replicas > 1 && !params.file.includes("{replica}")) {
    throw new HeadraceError(
      "invalid",
      `its ${replicas} replicas would overwrite each other's file. Put {replica} in "file", or use one replica.`,
    );
  }
  const format = params.format ?? formatOf(params.file, writable.options);
  const named = resolve(params.file.replaceAll("{replica}", String(replica)));
  // A link stays a link: what it points to is replaced.
  const target = await realpath(named).catch(() => named);
  return explaining(target, async () => {
    const existing = await statOf(target);
    if (existing && !existing.isFile()) throw new HeadraceError("invalid", "it is not a regular file.");
    const partial = `${target}.${randomBytes(4).toString("hex")}${PARTIAL}`;
    await mkdir(dirname(target), { recursive: true });
    await writeFile(partial, "", { flag: "wx", mode: existing ? (existing.mode & 0o777) | 0o600 : 0o666 });
    return { format, target, partial, since: (await stat(partial)).mtimeMs, bytes: 0, rows: 0 };
  });
}

/** Adds the records of one message. `type` is that of a table with no rows, whose columns the file then has. */
export async function append(
  context: WriteContext,
  records: readonly unknown[],
  type?: RowType,
): Promise<void> {
  const { state, params, durable, log } = context;
  if (records.length === 0 && !type) return;
  await explaining(state.target, async () => {
    const opened = await openPartial(state);
    const { handle, writer } = opened;
    opened.converter ??= new Converter({
      exact: true,
      decimal: (text) => new Digits(text),
      warn: (message) => log.warn(message),
    });
    for (const run of runsFor(writer, records, type, params.columns, opened.converter)) {
      const { data, notes } = writer.append(run, state, params);
      await handle.appendFile(data);
      if (durable) await handle.datasync();
      Object.assign(state, {
        bytes: state.bytes + data.length,
        rows: state.rows + run.records.length,
        notes,
      });
    }
  });
}

/** It changes nothing in the state, and may be repeated after a crash at any point. */
export function finish(context: WriteContext): Promise<{ file: string; rows: number }> {
  const { state, params, signal, log } = context;
  const { target, partial, rows } = state;
  const aside = `${partial.slice(0, -PARTIAL.length)}.stopped${extname(target)}`;
  return explaining(target, async () => {
    if (!(await statOf(partial))) {
      await closePartial(state);
      for (const file of [aside, target])
        if (((await statOf(file))?.mtimeMs ?? -1) >= state.since) return { file, rows };
      throw lost(state);
    }
    const existing = await statOf(target);
    const file = existing && signal.aborted && params.on_stop === "keep" ? aside : target;
    const whole = await complete(context);
    if (existing) await chmod(whole, existing.mode & 0o777);
    await rename(whole, file);
    await rm(partial, { force: true });
    await withFile(dirname(file), "r", (folder) => folder.sync());
    if (file === aside)
      log.warn(
        `Stopped early, so ${target} is unchanged and the ${rows} rows are in ${aside}. See "on_stop".`,
      );
    else if (signal.aborted) log.warn(`Stopped early: ${target} has the ${rows} rows that came until then.`);
    return { file, rows };
  });
}

/** The dataflow has failed. The partial file stays, if it holds anything. */
export async function abandon({ state, log }: WriteContext): Promise<void> {
  await closePartial(state);
  if (state.rows === 0) await rm(state.partial, { force: true });
  else
    log.warn(
      `The dataflow failed, so ${state.target} is unchanged. ${state.rows} rows are in ${state.partial}.`,
    );
}

/** Returns the name of a file that has the finished content, safely on the disk. */
async function complete({ state, params, log }: WriteContext): Promise<string> {
  const { handle, writer } = await openPartial(state);
  const ending = writer.finish(state, params, (message) => log.warn(message));
  const whole = `${state.partial}.whole`;
  try {
    if (typeof ending === "string") {
      await handle.appendFile(ending);
      await handle.sync();
      return state.partial;
    }
    await withFile(whole, "w", async (copy) => {
      await copy.chmod((await handle.stat()).mode);
      await writeFile(copy, ending);
      await copy.sync();
    });
    return whole;
  } catch (error) {
    await rm(whole, { force: true });
    throw error;
  } finally {
    await closePartial(state);
  }
}

async function openPartial(state: Progress) {
  let opened = openFiles.get(state);
  if (opened) return opened;
  if (((await statOf(state.partial))?.size ?? 0) < state.bytes) throw lost(state);
  opened = { ...(await writers[state.format]()), handle: await open(state.partial, "a") };
  openFiles.set(state, opened);
  await opened.handle.truncate(state.bytes);
  return opened;
}

async function closePartial(state: Progress): Promise<void> {
  await openFiles.get(state)?.handle.close();
  openFiles.delete(state);
}

function lost({ partial, rows }: Progress): Error {
  return new HeadraceError(
    "failed",
    `${partial}, which held ${rows} rows, is gone or cut short. Start the dataflow afresh.`,
  );
}

async function withFile(
  file: string,
  flags: string,
  use: (handle: FileHandle) => Promise<void>,
): Promise<void> {
  const handle = await open(file, flags);
  await use(handle).finally(() => handle.close());
}

function statOf(file: string) {
  return stat(file).catch((error) => {
    if (systemCodeOf(error) !== "ENOENT") throw error;
    return undefined;
  });
}

async function explaining<Result>(target: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw new HeadraceError("failed", `cannot write ${target}: ${messageOf(error)}`);
  }
}
