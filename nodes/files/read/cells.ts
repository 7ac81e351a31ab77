/** Reads text as a value of a given type, and converts the values of formats that have types of their own. */

import { quote } from "../../../graph/problems.ts";
import { DateColumn } from "./date-column.ts";
import { badInput, type ColumnType } from "./options.ts";

/** What divides the whole part of a number from its fraction. */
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

/** Reads a number that may have thousands separators. Undefined if the text is none, with this decimal mark. */
export function parseNumber(text: string, mark: DecimalMark): number | undefined {
  if (!numberPatterns[mark].test(text)) return undefined;
  const plain = mark === "." ? text : text.replaceAll(".", "").replace(",", ".");
  const direct = Number(plain);
  const number = Number.isNaN(direct) ? Number(plain.replace("−", "-").replace(/[^\d.e+-]/gi, "")) : direct;
  return Number.isFinite(number) ? number : undefined;
}

/** Rewrites an amount as accountants type it, such as `$1,200`, `(5.00)` or `5,00- €`, as a plain number. */
export function plainAmount(text: string): string {
  const bare = text
    .replace(/[\uff01-\uff5e]/g, (wide) => wide.normalize("NFKC"))
    .replace(/\s*\p{Sc}\s*/u, "");
  return bare.replace(/^\((\d.*)\)$|^(\d.*)-$/, "-$1$2");
}

/** Digits that a number would damage: a postcode, a telephone number, a long identifier. */
export function isCode(text: string): boolean {
  return /^(?:0\d|\+\d{7,}$|-?\d{16,}$)/.test(text);
}

/** Undefined if the text is no such value. Dates depend on their column, and are read by `DateColumn`. */
export function parseCell(text: string, type: Exclude<ColumnType, "date">, mark: DecimalMark): unknown {
  switch (type) {
    case "string":
      return text;
    case "number":
      return parseNumber(text, mark) ?? nonFinite.get(text.toLowerCase());
    case "bigint":
      return /^[-+]?\d{1,1000}$/.test(text) ? BigInt(text) : undefined;
    case "boolean":
      return /^(?:true|false)$/i.test(text) ? text.length === "true".length : undefined;
  }
}

/**
 * Converts a value to the type that the user gave its column. With no type, a bigint becomes a number if that is
 * exact. `dates` is what is known of how the column's dates are written.
 */
export function convert(
  value: unknown,
  type: ColumnType | undefined,
  column: string,
  place: () => string,
  dates?: DateColumn,
): unknown {
  if (value === null || value === undefined) return null;
  if (type === undefined) {
    return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }
  const text = textOf(value);
  if (type === "date" && text !== undefined) return (dates ?? new DateColumn(column)).read(text, place);
  const converted = text === undefined || type === "date" ? undefined : parseCell(text, type, ".");
  if (converted !== undefined) return converted;
  const shown = text === undefined ? "the value" : quote(text);
  throw badInput(place(), `${shown} in column ${quote(column)} is not a ${type}. Change "types".`);
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function textOf(value: unknown): string | undefined {
  if (value instanceof Date) return value.toISOString();
  if (!(value instanceof Uint8Array)) return typeof value === "object" ? undefined : String(value);
  try {
    return utf8.decode(value);
  } catch {
    return undefined;
  }
}
