/** Sizes and durations, as people write and read them. */
import { HeadraceError } from "../errors.ts";
import { quote } from "../problems.ts";

/** `8G` is decimal and `8Gi` binary, as in Kubernetes. */
const byteUnits = new Map([
  ["", 1],
  ["b", 1],
  ...["k", "m", "g", "t"].flatMap((prefix, index): [string, number][] => [
    [prefix, 1000 ** (index + 1)],
    [`${prefix}b`, 1000 ** (index + 1)],
    [`${prefix}i`, 1024 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
  ]),
]);

const durationUnits = new Map([
  ["ms", 1],
  ["", 1000],
  ["s", 1000],
  ["m", 60_000],
  ["h", 3_600_000],
]);

/** 24 days. JavaScript's timers fire at once when asked to wait much longer. */
export const maxDurationMs = 24 * 24 * 3_600_000;

/** A bare number is bytes. */
export function parseBytes(text: string): number {
  const bytes = Math.round(measure(text.toLowerCase(), byteUnits));
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new HeadraceError(
    "invalid",
    `${quote(text)} is not a size. Write a number and a unit, such as 512MiB, 8GiB or 2GB.`,
  );
}

export function formatBytes(bytes: number): string {
  let amount = bytes;
  for (const unit of ["B", "KiB", "MiB", "GiB"]) {
    if (Math.abs(round(amount, 1)) < 1024) return `${round(amount, 1)}${unit}`;
    amount /= 1024;
  }
  return `${round(amount, 1)}TiB`;
}

/** Gives milliseconds. A bare number is seconds, as in dora. */
export function parseDuration(text: string): number {
  const milliseconds = round(measure(text, durationUnits), 6);
  if (milliseconds <= maxDurationMs) return milliseconds;
  const reason = Number.isNaN(milliseconds)
    ? "is not a duration. Write a number and a unit, such as 500ms, 5s, 2m or 1h."
    : "is too long. The longest duration is 24 days (576h).";
  throw new HeadraceError("invalid", `${quote(text)} ${reason}`);
}

export function formatDuration(milliseconds: number): string {
  if (round(milliseconds, 1) < 1000) return `${round(milliseconds, 1)}ms`;
  if (round(milliseconds / 1000, 1) < 60) return `${round(milliseconds / 1000, 1)}s`;
  if (round(milliseconds / 60_000, 1) < 60) return `${round(milliseconds / 60_000, 1)}m`;
  return `${round(milliseconds / 3_600_000, 1)}h`;
}

/** Like `formatDuration`, with a further digit below a millisecond. */
export function formatLatency(milliseconds: number): string {
  return milliseconds < 1 ? `${milliseconds.toFixed(2)}ms` : formatDuration(milliseconds);
}

/** NaN unless the text is a number followed by one of the units. */
function measure(text: string, units: Map<string, number>): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?|\.\d+) ?([a-z]*)$/.exec(text.trim()) ?? [];
  return Number(amount) * (units.get(unit) ?? Number.NaN);
}

function round(amount: number, decimals: number): number {
  return Number(amount.toFixed(decimals));
}
