/** Reads a point in time, the same way on every machine. */
import { quote } from "../../graph/problems.ts";
import {
  addExact,
  type Exact,
  floorOf,
  isExact,
  isTime,
  parseDecimal,
  roundedOf,
} from "../../mesh/arrow/rows/exact.ts";
import { kindOf, type Scalar } from "./order.ts";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+]\d\d:?\d\d)?)?$/;

/** ISO 8601 only, since `Date.parse` guesses at anything else. Without a zone it is UTC. */
export function parseTime(text: string): Date | undefined {
  const [, day, time = "00:00", zone = "Z"] = ISO_TIME.exec(text) ?? [];
  if (day === undefined) return undefined;
  const date = new Date(`${day}T${time}${zone}`);
  // JavaScript takes 30 February for a day in March.
  return !Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day) ? date : undefined;
}

/** The same in milliseconds since 1970, with all the digits of the second. */
export function parseExactTime(text: string): Exact | undefined {
  const [, finer = "0"] = /\.\d{3}(\d+)/.exec(text) ?? [];
  const whole = parseDecimal(String(parseTime(text)?.getTime()));
  const part = parseDecimal(`0.${finer}`);
  return whole && part && addExact(whole, part);
}

const timeUnits = { s: 1000, ms: 1, us: 1e-3, ns: 1e-6 };

/** Leaves room for a window's end within what a date can hold. */
const MAX_MS = 8e15;

/** Whole milliseconds since 1970. `name` is the field that the value came from. */
export function millisecondsOf(given: Scalar, name: string, unit: keyof typeof timeUnits): number {
  const value = isExact(given) && !isTime(given) ? roundedOf(given) : given;
  const scale = timeUnits[unit];
  let time = Number.NaN;
  if (value instanceof Date) time = value.getTime();
  else if (isExact(value)) time = floorOf(value);
  else if (typeof value === "string") time = parseTime(value)?.getTime() ?? Number.NaN;
  else if (typeof value === "bigint" && scale < 1) time = Number(value / BigInt(Math.round(1 / scale)));
  else if (kindOf(value) === "a number")
    time = Math.floor(scale < 1 ? Number(value) / Math.round(1 / scale) : Number(value) * scale);
  if (Math.abs(time) <= MAX_MS) return time;
  throw new Error(
    `${quote(name)} is not a time. Give a date, ISO 8601 text, or a number of ${unit} since 1970.`,
  );
}
