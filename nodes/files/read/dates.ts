/** Reads dates as people and spreadsheets write them, without guessing which number is the day. */
import { parseTime } from "../../records/time.ts";

/** The parts of a written date and time, as text. A month is a number or a name. */
type Parts = Partial<
  Record<"year" | "month" | "day" | "hour" | "minute" | "second" | "fraction" | "half" | "zone", string>
>;

/** What a text such as `3/4/2026` means under each order. A reading that is no real date is undefined. */
export interface DateReadings {
  dayFirst: Date | undefined;
  monthFirst: Date | undefined;
}

const LANGUAGES = [
  "en",
  "en-GB",
  "de",
  "de-AT",
  "fr",
  "es",
  "it",
  "pt",
  "nl",
  "sv",
  "da",
  "nb",
  "pl",
  "tr",
  "ru",
];
/** As in POSIX, a year of two digits from this one on is in the 1900s. */
const FIRST_SHORT_YEAR = 69;

const NAME = String.raw`\p{L}{3,}\.?`;
const ZONE = String.raw`Z|UTC|GMT|[-+]\d\d(?::?\d\d)?`;
const HALF = String.raw`[ap]\.?m\.?`;
const TIME = String.raw`(?:(?:T|,? (?:at )?)(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?(?: ?(?<half>${HALF}))?(?: ?(?<zone>${ZONE}))?)?`;
const WEEKDAY = String.raw`(?:\p{L}{2,}\.?,? )?`;
const DAY = String.raw`(?<day>\d\d?)(?:st|nd|rd|th|er)?`;

const withTime = (date: string): RegExp => new RegExp(`^${date}${TIME}$`, "iu");
/** The forms in which it is plain which part is which. */
const PLAIN_FORMS = [
  String.raw`(?<year>\d{4})([-/.])(?<month>\d\d?)\2(?<day>\d\d?)`,
  String.raw`(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)`,
  String.raw`(?<year>\d{4})[年년] ?(?<month>\d\d?)[月월] ?(?<day>\d\d?)[日일]`,
  String.raw`${WEEKDAY}${DAY}(?:\.? |[-/.])?(?:de |of )?(?<month>${NAME})(?:,? |[-/])?(?:de )?(?<year>\d{4})`,
  String.raw`${WEEKDAY}(?<month>${NAME})[- ]${DAY}(?:,? |[-,])(?<year>\d{4})`,
].map(withTime);
const YEAR_LAST = withTime(String.raw`(?<day>\d\d?)([-/]|\. ?)(?<month>\d\d?)\2(?<year>\d{4})`);

/** The tokens of a `date_format`, in both of the usual notations, with longer ones before those they begin with. */
const TOKENS: [spellings: string[], part: keyof Parts, pattern: string][] = [
  [["YYYY", "yyyy", "%Y"], "year", String.raw`\d{4}`],
  [["YY", "yy", "%y"], "year", String.raw`\d\d`],
  [["MMMM", "MMM", "%B", "%b"], "month", NAME],
  [["MM", "M", "%m"], "month", String.raw`\d\d?`],
  [["DD", "dd", "D", "d", "%d", "%e"], "day", String.raw`\d\d?`],
  [["HH", "hh", "H", "h", "%H", "%I"], "hour", String.raw`\d\d?`],
  [["mm", "%M"], "minute", String.raw`\d\d`],
  [["ss", "%S"], "second", String.raw`\d\d`],
  [["SSS", "%f"], "fraction", String.raw`\d+`],
  [["A", "a", "%p"], "half", HALF],
  [["Z", "%z"], "zone", ZONE],
];
const FORMAT_PIECE = new RegExp(
  `\\[[^\\]]*\\]|${TOKENS.flatMap(([spellings]) => spellings).join("|")}|.`,
  "gsu",
);

/** Reads a text in any known form. Both readings are the same unless the day and the month could be swapped. */
export function readingsOf(text: string): DateReadings {
  const iso = parseTime(text);
  if (iso) return { dayFirst: iso, monthFirst: iso };
  const spaced = text.replace(/\s+/g, " ");
  const parts: Parts | undefined = YEAR_LAST.exec(spaced)?.groups;
  if (parts)
    return { dayFirst: dateOf(parts), monthFirst: dateOf({ ...parts, day: parts.month, month: parts.day }) };
  let date: Date | undefined;
  for (const form of PLAIN_FORMS) date ??= dateOf(form.exec(spaced)?.groups);
  return { dayFirst: date, monthFirst: date };
}

/**
 * Makes a function that reads dates of one format, such as `DD/MM/YYYY` or `%d/%m/%Y`. Text in square brackets stands
 * for itself. A format without a time allows one after the date. The format `serial` is a spreadsheet's
 * count of days. Undefined if the format is not valid.
 */
export function compileDateFormat(format: string): ((text: string) => Date | undefined) | undefined {
  if (format === "serial")
    return (text) =>
      /^\d+(?:[.,]\d+)?$/.test(text) ? dateOfSerial(Number(text.replace(",", "."))) : undefined;
  const parts: string[] = [];
  const pieces = format.match(FORMAT_PIECE) ?? [];
  const tokens = pieces.map((piece) => TOKENS.find(([spellings]) => spellings.includes(piece)));
  const patterns = pieces.map((piece, index) => {
    const [, part, pattern] = tokens[index] ?? [];
    if (!part || !pattern) return piece.replace(/^\[(.*)\]$/s, "$1").replace(/[$()*+./?[\\\]^{|}]/g, "\\$&");
    parts.push(part);
    // With no separator beside it, only a fixed width tells where a number ends.
    const touches = tokens[index - 1] ?? tokens[index + 1];
    const isNumber = touches?.[2].startsWith("\\d");
    return `(?<${part}>${isNumber ? pattern.replace("\\d?", "\\d") : pattern})`;
  });
  if (!parts.includes("year") || !parts.includes("month") || new Set(parts).size < parts.length)
    return undefined;
  const hasTime = parts.some((part) => !["year", "month", "day"].includes(part));
  const form = hasTime ? new RegExp(`^${patterns.join("")}$`, "iu") : withTime(patterns.join(""));
  return (text) => dateOf(form.exec(text.replace(/\s+/g, " "))?.groups);
}

/** The date of a spreadsheet's count of days. Undefined if no spreadsheet could show it as one. */
export function dateOfSerial(days: number, countsFrom1904 = false): Date | undefined {
  // Excel counts a 29 February 1900 that never was, as day 60.
  const origin = countsFrom1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, days >= 1 && days < 60 ? 31 : 30);
  const date = new Date(origin + Math.round(days * 86_400_000));
  return date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999 ? date : undefined;
}

/** Undefined unless the parts make a real date. Without a zone it is in UTC. */
function dateOf(parts: Parts | undefined): Date | undefined {
  if (!parts) return undefined;
  const {
    year = "",
    month = "",
    day = "1",
    hour = "0",
    minute = "0",
    second = "0",
    fraction = "0",
    half,
  } = parts;
  if (half && (Number(hour) < 1 || Number(hour) > 12)) return undefined;
  const hours = half ? (Number(hour) % 12) + (/^p/i.test(half) ? 12 : 0) : hour;
  const century = year.length > 2 ? "" : Number(year) >= FIRST_SHORT_YEAR ? "19" : "20";
  const offset = /^([-+]\d\d):?(\d\d)?$/.exec(parts.zone ?? "");
  const zone = offset ? `${offset[1]}:${offset[2] ?? "00"}` : "Z";
  const pad = (part: string | number | undefined): string => String(part).padStart(2, "0");
  const date = `${century}${year}-${pad(/^\d/.test(month) ? month : monthNamed(month))}-${pad(day)}`;
  return parseTime(`${date}T${pad(hours)}:${pad(minute)}:${pad(second)}.${fraction}${zone}`);
}

let months: Map<string, number | undefined> | undefined;

/** A month's number from its name or abbreviation. One that means different months in two languages has none. */
function monthNamed(name: string): number | undefined {
  const fold = (text: string): string => text.normalize("NFC").toLowerCase().replace(/\.$/, "");
  if (!months) {
    // Excel's German abbreviation of March is not the one that Unicode lists.
    months = new Map([["mrz", 3]]);
    const styles = (["long", "short"] as const).flatMap((month) => [
      { month },
      { month, day: "numeric" as const },
    ]);
    for (const format of LANGUAGES.flatMap((language) =>
      styles.map((style) => new Intl.DateTimeFormat(language, { ...style, timeZone: "UTC" })),
    )) {
      for (let month = 1; month <= 12; month++) {
        const written = format.formatToParts(Date.UTC(2000, month - 1)).find(({ type }) => type === "month");
        const key = fold(written?.value ?? "");
        months.set(key, months.has(key) && months.get(key) !== month ? undefined : month);
      }
    }
  }
  return months.get(fold(name));
}
