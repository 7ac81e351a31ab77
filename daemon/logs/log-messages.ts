/** A log entry as the JSON text that `send_logs_as` and `dora/logs` send, with the keys that dora's has. */
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import type { AnswerOf } from "../../mesh/protocol/node-calls.ts";
import { declaredLevel } from "./log-levels.ts";

/** Undefined for plain lines, and for what the node did not say itself. */
export function logMessageOf(entry: LogEntry): string | undefined {
  const { stream, text } = entry;
  if (stream === "log") return plainMessageOf(entry);
  if ((stream !== "stdout" && stream !== "stderr") || !declaredLevel(text)) return undefined;
  const { level: _, msg, message = msg ?? text, target = null, fields: own, ...rest } = JSON.parse(text);
  return JSON.stringify({ ...headOf(entry), target, message, fields: own ?? rest });
}

/** `dora/logs` also carries plain lines and what the daemon says of a node, but not the output of builds. */
export function feedEntryOf(entry: LogEntry): AnswerOf<"logFeed">["entries"][number] {
  const { time, node, level, stream } = entry;
  const json = stream === "build" ? undefined : (logMessageOf(entry) ?? plainMessageOf(entry));
  return { time, node, level, json };
}

function plainMessageOf(entry: LogEntry): string {
  return JSON.stringify({
    ...headOf(entry),
    target: null,
    message: entry.text,
    fields: entry.fields ?? null,
  });
}

function headOf({ time, level, node }: LogEntry): object {
  return { timestamp: new Date(time).toISOString(), level: level.toUpperCase(), node_id: node };
}
