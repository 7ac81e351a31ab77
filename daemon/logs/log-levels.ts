/** The level of a line that a logging library wrote as JSON. */
import type { LogLevel } from "../../mesh/protocol/logs.ts";

/** The numbers are pino's and bunyan's. */
const SPELLINGS: [LogLevel, unknown[]][] = [
  ["debug", [10, 20, "trace", "debug", "verbose"]],
  ["info", [30, "info", "notice"]],
  ["warn", [40, "warn", "warning"]],
  ["error", [50, 60, "error", "fatal", "critical", "panic"]],
];

export function declaredLevel(line: string): LogLevel | undefined {
  if (!line.startsWith("{") || !line.includes('"level"')) return undefined;
  try {
    const { level } = JSON.parse(line);
    const spelling = typeof level === "string" ? level.toLowerCase() : level;
    return SPELLINGS.find(([, spellings]) => spellings.includes(spelling))?.[0];
  } catch {
    return undefined;
  }
}
