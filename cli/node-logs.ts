/** Shows what nodes write, each line behind its node's name. */
import { setTimeout as sleep } from "node:timers/promises";
import { hasEnded } from "../mesh/control/api.ts";
import type { Client } from "../mesh/control/client.ts";
import type { LogCursor, LogEntry } from "../mesh/control/logs.ts";
import { patiently } from "./follow.ts";
import { flush, inline, note, outputClosed, writeLine } from "./output.ts";
import { replicaName } from "./report.ts";

const POLL_MS = 200;
const MAX_PADDING = 24;
// biome-ignore lint/suspicious/noControlCharactersInRegex: colours start with an escape character
const COLOUR = /\x1b\[[\d;]*m/g;

export function logFormatter(nodes: { id: string; replica: number }[]): (entry: LogEntry) => string {
  const widest = nodes.reduce((width, node) => Math.max(width, replicaName(node.id, node.replica).length), 0);
  return ({ node, replica, stream, text }) => {
    const name = replicaName(node, replica).padEnd(Math.min(widest, MAX_PADDING));
    const tag = stream === "build" || stream === "headrace" ? `[${stream}] ` : "";
    const lines = text.replace(COLOUR, "").replace(/\r$/, "").split("\n");
    return lines.map((line) => `${name} | ${tag}${line}`).join("\n");
  };
}

/** Where a command in the foreground shows an entry. With `--json`, standard output is the result's alone. */
export function streamFor(entry: LogEntry, json: boolean | undefined): NodeJS.WriteStream {
  return entry.stream === "stdout" && !json ? process.stdout : process.stderr;
}

/** Shows the logs so far; with `follow`, goes on until the dataflow has ended. */
export async function copyLogs(
  client: Client,
  id: string,
  options: { node?: string; follow?: boolean; show(entry: LogEntry): [NodeJS.WriteStream, string] },
): Promise<void> {
  const call = options.follow ? patiently : <T>(once: () => Promise<T>) => once();
  const missed = new Set<string>();
  let cursor: LogCursor = {};
  let lastRound = !options.follow;
  while (!outputClosed.aborted) {
    const page = await call(() => client.logs(id, { node: options.node, cursor }));
    cursor = page.cursor;
    for (const entry of page.entries) writeLine(...options.show(entry));
    for (const machine of page.unreachable) {
      if (!missed.has(machine))
        note(`Warning: machine "${inline(machine)}" does not answer, so its logs are missing.`);
      missed.add(machine);
    }
    await flush();
    if (page.entries.length > 0) continue;
    if (lastRound) return;
    // Lines may have come between that page and the end, so the logs are read once more after it.
    lastRound = hasEnded((await call(() => client.status(id))).state);
    if (!lastRound) await sleep(POLL_MS);
  }
}
