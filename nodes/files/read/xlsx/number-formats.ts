/** A workbook stores dates, times and postcodes as numbers. Only a cell's number format tells what it holds. */
import { format, getFormatDateInfo, isValidFormat } from "numfmt";
import { exactInteger } from "../../../../graph/text/exact-json.ts";
import { dateOfSerial } from "../dates.ts";
import type { TypedValue } from "../table/line.ts";

/** What the numbers in cells of one format mean. */
export type NumberFormat = { kind: "number" | "date" | "time" } | { kind: "code"; pattern: string };

/** A cell as text and, unless it is text, as a value. */
export interface Content {
  text: string;
  typed?: TypedValue;
}

const DAY_MS = 86_400_000;
const between = (id: number, ...ranges: [number, number][]) =>
  ranges.some(([low, high]) => id >= low && id <= high);

/** `pattern` is undefined for the formats that are built into Excel, which are known by their `id` alone. */
export function numberFormat(id: number, pattern: string | undefined): NumberFormat {
  if (pattern === undefined) {
    if (between(id, [18, 21], [32, 35], [45, 47], [75, 76], [78, 80])) return { kind: "time" };
    return { kind: between(id, [14, 22], [27, 36], [50, 58], [71, 81]) ? "date" : "number" };
  }
  if (/^0(?:0|\\?[- ]0)+$/.test(pattern)) return { kind: "code", pattern };
  // LibreOffice writes tokens of its own, such as NN for the weekday, which Excel's grammar lacks.
  const known = isValidFormat(pattern) ? pattern : pattern.replace(/"[^"]*"|\\.|\[[^\]]*\]|[^ymdhs:]/gi, " ");
  if (known !== pattern && /general|[#0?]/i.test(pattern.replace(/"[^"]*"|\\.|\[[^\]]*\]/g, "")))
    return { kind: "number" };
  const { type } = getFormatDateInfo(known);
  return { kind: type === "none" ? "number" : type === "time" ? "time" : "date" };
}

/** What a cell holds whose stored number is `stored`. Undefined if that is no number. */
export function numberContent(
  stored: string,
  numberFormat: NumberFormat | undefined,
  countsFrom1904: boolean,
): Content | undefined {
  const number = Number(stored);
  if (!Number.isFinite(number)) return undefined;
  if (numberFormat?.kind === "code" && Number.isSafeInteger(number))
    return { text: format(numberFormat.pattern, number) };
  if (numberFormat?.kind === "time") return { text: timeText(number) };
  const date = numberFormat?.kind === "date" ? dateOfSerial(number, countsFrom1904) : undefined;
  if (date) return dateContent(date);
  // Excel keeps 15 digits, but other programs write long identifiers in full.
  if (/^-?\d{16,}$/.test(stored) && typeof exactInteger(stored) === "bigint") return { text: stored };
  return { text: String(number), typed: number };
}

/** A date, with its ISO 8601 text for a column of strings. */
export function dateContent(date: Date): Content {
  return { text: date.toISOString().replace(/T00:00:00\.000Z$|\.000(?=Z)/, ""), typed: date };
}

/** A time of day or a duration, as `09:30:00` or `36:00:00.250`. */
function timeText(days: number): string {
  const milliseconds = Math.round(Math.abs(days) * DAY_MS);
  const hours = String(Math.floor(milliseconds / 3_600_000)).padStart(2, "0");
  const rest = new Date(milliseconds % 3_600_000).toISOString().slice(13, -1).replace(".000", "");
  return `${days < 0 ? "-" : ""}${hours}${rest}`;
}
