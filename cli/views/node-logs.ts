/** Shows what nodes write, each line behind its node's name. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../mesh/client/client.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { shortTraceId } from "../../mesh/protocol/inspect/trace-tree.ts";
import { type LogCursor, type LogEntry, type LogLevel, logLevelSchema } from "../../mesh/protocol/logs.ts";
import { retryDuringOutage } from "../terminal/outage.ts";
import { flush, inline, note, outputClosed, writeLine } from "../terminal/output.ts";
import { replicaName } from "./report.ts";

const POLL_MS = 200;
/** No machine's page is cut off below this length. An empty page may never come while a node keeps writing. */
const SHORT_PAGE = 32 * 2 ** 10;
const MAX_PADDING = 24;
// biome-ignore lint/suspicious/noControlCharactersInRegex: colours start with an escape character
const COLOUR = /\x1b\[[\d;]*m/g;

export function logFormatter(nodes: { id: string; replica: number }[]): (entry: LogEntry) => string {
  const widest = nodes.reduce((width, node) => Math.max(width, replicaName(node.id, node.replica).length), 0);
  return (entry) => {
    const name = replicaName(entry.node, entry.replica).padEnd(Math.min(widest, MAX_PADDING));
    const lines = `${entry.text.replace(COLOUR, "").replace(/\r$/, "")}${detailsOf(entry)}`.split("\n");
    return lines.map((line) => `${name} | ${tagOf(entry)}${line}`).join("\n");
  };
}

/** What a node prints is shown as it is. */
function tagOf({ stream, level }: LogEntry): string {
  if (stream === "stdout" || stream === "stderr") return "";
  return `[${stream === "log" ? level : stream}] `;
}

/** A trace that was not recorded cannot be looked up, so its id is left to `--json`. */
function detailsOf({ fields = {}, traceId, sampled }: LogEntry): string {
  const word = (value: unknown): string =>
    typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
  const pairs = Object.entries(fields).map(([key, value]) => `${word(key)}=${word(value)}`);
  if (traceId && sampled) pairs.push(`trace=${shortTraceId(traceId)}`);
  return pairs.length > 0 ? `  ${pairs.join(" ")}` : "";
}

/** Where a command in the foreground shows an entry. With `--json`, standard output is the result's alone. */
export function streamFor(entry: LogEntry, json: boolean | undefined): NodeJS.WriteStream {
  return entry.stream === "stdout" && !json ? process.stdout : process.stderr;
}

interface Selection {
  node?: string;
  /** The least severe that is shown. */
  level?: LogLevel;
  /** How many of the entries so far are shown. */
  tail?: number;
  follow?: boolean;
}

/** Shows the logs so far; with `follow`, goes on until the dataflow has ended. */
export async function copyLogs(
  client: Client,
  id: string,
  options: Selection & { show(entry: LogEntry): [NodeJS.WriteStream, string] },
): Promise<void> {
  const { node, level = "debug", tail, follow } = options;
  const call = follow ? retryDuringOutage : <T>(once: () => Promise<T>) => once();
  const levels = logLevelSchema.options.slice(logLevelSchema.options.indexOf(level));
  // The daemon's warnings tell of gaps in the log, which may have held errors.
  const wanted = (entry: LogEntry): boolean => levels.includes(entry.level) || entry.stream === "headrace";
  const missed = new Set<string>();
  let cursor: LogCursor = {};

  async function catchUp(take: (entries: LogEntry[]) => unknown): Promise<void> {
    while (!outputClosed.aborted) {
      const page = await call(() => client.logs(id, { node, cursor }));
      cursor = page.cursor;
      await take(page.entries.filter(wanted));
      for (const machine of page.unreachable) {
        if (!missed.has(machine))
          note(`Warning: machine "${inline(machine)}" does not answer, so its logs are missing.`);
        missed.add(machine);
      }
      if (JSON.stringify(page.entries).length < SHORT_PAGE) return;
    }
  }
  function show(entries: LogEntry[]): Promise<void> {
    for (const entry of entries) writeLine(...options.show(entry));
    return flush();
  }

  if (tail === undefined) await catchUp(show);
  else {
    let last: LogEntry[] = [];
    await catchUp((entries) => {
      const sorted = [...last, ...entries].sort((a, b) => a.time - b.time);
      last = sorted.slice(Math.max(0, sorted.length - tail));
    });
    await show(last);
  }
  for (let ended = !follow; !ended && !outputClosed.aborted; ) {
    // Asked first, so that the reading after the end holds every line.
    ended = hasEnded((await call(() => client.status(id))).state);
    if (!ended) await sleep(POLL_MS);
    await catchUp(show);
  }
}
