/** A structured log entry as the JSON text that `send_logs_as` sends, with the keys that dora's has. */
import type { LogEntry } from "../mesh/control/logs.ts";
import { declaredLevel } from "./log-levels.ts";

/** Undefined for plain lines, and for what the node did not say itself. */
export function logMessageOf({ stream, time, level, node, text, fields }: LogEntry): string | undefined {
  const head = { timestamp: new Date(time).toISOString(), level: level.toUpperCase(), node_id: node };
  if (stream === "log")
    return JSON.stringify({ ...head, target: null, message: text, fields: fields ?? null });
  if ((stream !== "stdout" && stream !== "stderr") || !declaredLevel(text)) return undefined;
  const { level: _, msg, message = msg ?? text, target = null, fields: own, ...rest } = JSON.parse(text);
  return JSON.stringify({ ...head, target, message, fields: own ?? rest });
}
