/** Each replica's output, as JSON lines on disk. A log is a few segments, each named by its first byte's position. */
import { createHash } from "node:crypto";
import { closeSync, mkdirSync, openSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { open, readdir } from "node:fs/promises";
import { join } from "node:path";
import type { GraphNode } from "../../graph/graph.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { type LogEntry, type LogPage, type LogRequest, logEntrySchema } from "../../mesh/protocol/logs.ts";

const SEGMENT_BYTES = 8 * 2 ** 20;
const PAGE_BYTES = 256 * 2 ** 10;

/** A node's id may be too long for a file name, or differ from another only in case. */
function keyOf(node: string): string {
  return createHash("sha256").update(node).digest("hex").slice(0, 16);
}

function startOf(segment: string): number {
  return Number(segment.split(".")[1]);
}

export class LogWriter {
  readonly #prefix: string;
  readonly #folder: string;
  #descriptor: number | undefined;
  #starts: number[] = [];
  #end = 0;

  constructor(folder: string, node: string, replica: number) {
    this.#folder = folder;
    this.#prefix = join(folder, `${keyOf(node)}-${replica}`);
    try {
      // An earlier daemon's log goes on where it ended.
      const own = readdirSync(folder).filter((name) => name.startsWith(`${keyOf(node)}-${replica}.`));
      this.#starts = own.map(startOf).sort((a, b) => a - b);
      const last = this.#starts.at(-1);
      if (last !== undefined) this.#end = last + statSync(`${this.#prefix}.${last}.jsonl`).size;
    } catch {
      // There is none. If the disk is at fault, `append` says so.
    }
  }

  /** Throws if the disk refuses. */
  append(entries: LogEntry[], { fileBytes = SEGMENT_BYTES, rotatedFiles = 1 }: GraphNode["log"] = {}): void {
    const bytes = Buffer.from(entries.map((entry) => `${JSON.stringify(entry)}\n`).join(""));
    if (this.#end - (this.#starts.at(-1) ?? -fileBytes) >= fileBytes) {
      this.close();
      this.#starts.push(this.#end);
      while (this.#starts.length > rotatedFiles + 1)
        rmSync(`${this.#prefix}.${this.#starts.shift()}.jsonl`, { force: true });
    }
    if (this.#descriptor === undefined) {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      this.#descriptor = openSync(`${this.#prefix}.${this.#starts.at(-1)}.jsonl`, "a", 0o600);
    }
    writeFileSync(this.#descriptor, bytes);
    this.#end += bytes.length;
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}

/** One page of the logs in a dataflow's folder, from the cursor on. */
export async function readLogs(
  folder: string,
  { node, cursor }: LogRequest,
): Promise<Omit<LogPage, "unreachable">> {
  const segments = (await readdir(folder).catch(() => []))
    .filter((name) => node === undefined || name.startsWith(keyOf(node)))
    .map((name) => ({ name, log: name.split(".")[0] as string, start: startOf(name) }))
    .sort((a, b) => a.start - b.start);
  const page = { entries: [] as LogEntry[], cursor: { ...cursor } };
  let room = PAGE_BYTES;
  for (const { name, log, start } of segments) {
    const from = Math.max(page.cursor[log] ?? 0, start);
    const bytes = await readPart(join(folder, name), from - start, room);
    const whole = bytes.subarray(0, bytes.lastIndexOf(10) + 1);
    const entries = whole.toString().split("\n").flatMap(parseEntry);
    const missed = from - (page.cursor[log] ?? 0);
    if (missed > 0 && entries[0]) page.entries.push(gapBefore(entries[0], missed));
    page.entries.push(...entries);
    if (whole.length > 0) page.cursor[log] = from + whole.length;
    if (bytes.length === room) break;
    room -= whole.length;
  }
  return page;
}

function gapBefore({ time, node, replica, machine }: LogEntry, bytes: number): LogEntry {
  const text = `${formatBytes(bytes)} of this log is missing here: it was rotated away before it was read.`;
  return { time, node, replica, machine, stream: "headrace", level: "warn", text };
}

async function readPart(file: string, position: number, length: number): Promise<Buffer> {
  // The writer may have just rotated it away.
  const handle = await open(file).catch(() => undefined);
  if (!handle) return Buffer.alloc(0);
  try {
    const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  } finally {
    await handle.close();
  }
}

/** A full disk may have cut a line short. */
function parseEntry(line: string): LogEntry[] {
  try {
    return [logEntrySchema.parse(JSON.parse(line))];
  } catch {
    return [];
  }
}
