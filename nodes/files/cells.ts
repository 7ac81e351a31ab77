/** Reads text as a value of a given type, and converts the values of formats that have types of their own. */

import { quote } from "../../graph/problems.ts";
import { parseTime } from "../records/time.ts";
import { badInput, type ColumnType, typesAdvice } from "./reading.ts";

export type DecimalMark = "." | ",";

const numberPatterns = {
  ".": /^[-+−]?(?:(?:\d+|[1-9]\d{0,2}(?:[,'’ \u00a0\u202f]\d{3})+)(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i,
  ",": /^[-+−]?(?:(?:\d+|[1-9]\d{0,2}(?:[.'’ \u00a0\u202f]\d{3})+)(?:,\d+)?|,\d+)(?:e[-+]?\d+)?$/i,
};
const nonFinite = new Map([
  ["nan", Number.NaN],
  ["inf", Number.POSITIVE_INFINITY],
  ["infinity", Number.POSITIVE_INFINITY],
  ["-inf", Number.NEGATIVE_INFINITY],
  ["-infinity", Number.NEGATIVE_INFINITY],
]);

export function parseNumber(text: string, mark: DecimalMark): number | undefined {
  if (!numberPatterns[mark].test(text)) return undefined;
  const plain = mark === "." ? text : text.replaceAll(".", "").replace(",", ".");
  const direct = Number(plain);
  const number = Number.isNaN(direct) ? Number(plain.replace("−", "-").replace(/[^\d.e+-]/gi, "")) : direct;
  return Number.isFinite(number) ? number : undefined;
}

/** Digits that a number would damage: a postcode, a telephone number, a long identifier. */
export function isCode(text: string): boolean {
  return /^(?:0\d|\+\d{7,}$|-?\d{16,}$)/.test(text);
}

/** Undefined if the text is no such value. */
export function parseCell(text: string, type: ColumnType, mark: DecimalMark): unknown {
  switch (type) {
    case "string":
      return text;
    case "number":
      return parseNumber(text, mark) ?? nonFinite.get(text.toLowerCase());
    case "bigint":
      return /^[-+]?\d{1,20}$/.test(text) ? BigInt(text) : undefined;
    case "boolean":
      return /^(?:true|false)$/i.test(text) ? text.length === "true".length : undefined;
    case "date":
      return parseTime(text);
  }
}

/** With no type, a 64-bit integer becomes a number, as it would from text, provided that it stays exact. */
export function convert(
  value: unknown,
  type: ColumnType | undefined,
  column: string,
  place: () => string,
): unknown {
  if (value === null || value === undefined) return null;
  if (type === undefined) {
    if (typeof value !== "bigint") return value;
    const number = Number(value);
    if (Number.isSafeInteger(number)) return number;
    throw tooLong(place(), String(value), column);
  }
  const text = textOf(value);
  const converted = text === undefined ? undefined : parseCell(text, type, ".");
  if (converted !== undefined) return converted;
  const shown = text === undefined ? "the value" : quote(text);
  throw badInput(place(), `${shown} in column ${quote(column)} is not a ${type}. Change "types".`);
}

export function tooLong(place: string, digits: string, column: string): Error {
  return badInput(
    place,
    `${quote(digits)} in column ${quote(column)} has too many digits for a number. Set ${typesAdvice(column, "string")}, or bigint.`,
  );
}

const utf8 = new TextDecoder("utf-8", { fatal: true });

function textOf(value: unknown): string | undefined {
  if (value instanceof Date) return value.toISOString();
  if (!(value instanceof Uint8Array)) return typeof value === "object" ? undefined : String(value);
  try {
    return utf8.decode(value);
  } catch {
    return undefined;
  }
}
