/** Gives each column of a table one type, from a sample of its rows, and holds the rest to it. */
import { quote } from "../../../../graph/problems.ts";
import { type DecimalMark, isCode, parseCell, parseNumber, plainAmount } from "../cells.ts";
import { DateColumn } from "../date-column.ts";
import {
  badInput,
  type ColumnType,
  declaredDateFormat,
  declaredType,
  type Reading,
  typesAdvice,
} from "../options.ts";
import { isDate, isNumber, type Line, MISSING, type TypedValue, UNCALCULATED } from "./line.ts";

interface Cell {
  text: string;
  line: number;
  /** What a workbook stores, unless that is text. */
  typed?: TypedValue;
}

const DECORATED = /^[-(]?\p{Sc}? ?-?\d[\d.,]*\s?[\p{Sc}%]?[-)]?$/u;

/** A number with a unit beside it, such as `12 kg` or `5%`. */
const AMOUNT_SIGNS = /^\p{Sc} ?| ?[\p{Sc}%]$| [\p{L}°][\p{L}/²³]{0,5}$/u;
/** A number keeps 15 significant digits for certain, and programs write up to 17 to give one exactly. */
const MAX_DIGITS = 17;

const typeOf = (typed: TypedValue | undefined): string => (typed instanceof Date ? "date" : typeof typed);

/** The mark that a value proves: 1,5 and 1.234,5 prove the comma, and 1,234 proves nothing. */
function provenMark(text: string): DecimalMark | undefined {
  const point = parseNumber(text, ".") !== undefined;
  if (point === (parseNumber(text, ",") !== undefined)) return undefined;
  return point ? "." : ",";
}

/** One column: its type, its decimal mark or order of day and month, and the reading of its cells. */
export class Column {
  readonly name: string;
  readonly #index: number;
  readonly #reading: Reading;
  readonly #declared: boolean;
  readonly #inSheet: boolean;
  readonly #dates: DateColumn;
  #hasRounded = false;
  /** Undefined until the column has had a value. */
  #type: ColumnType | undefined;
  mark: DecimalMark | undefined;
  /** For 1.234 and 1,234, while the column has proved no mark of its own. */
  fileMark: DecimalMark | undefined;
  pointIsUsual = false;

  constructor(name: string, index: number, sample: Line[], reading: Reading) {
    this.name = name;
    this.#index = index;
    this.#reading = reading;
    this.#type = declaredType(reading, name);
    this.#declared = this.#type !== undefined;
    this.#inSheet = sample[0]?.typed !== undefined;
    this.#dates = new DateColumn(name, declaredDateFormat(reading, name), reading.warn);
    const cells = sample
      .map(
        ({ cells, number, typed }): Cell => ({
          text: cells[index] ?? "",
          line: number,
          typed: typed?.[index],
        }),
      )
      .filter(({ text, typed }) => !this.#isNull(text) && typed !== UNCALCULATED);
    this.#type ??= this.#infer(cells);
    this.observeDates(sample);
    if (this.#type !== "number") return;
    const proof = cells.find(({ text, typed }) => typed === undefined && provenMark(this.#plain(text)));
    this.mark = reading.decimal ?? (proof && provenMark(this.#plain(proof.text)));
  }

  /** Whether it holds dates of which it is not yet known if the day or the month comes first. */
  get hasDoubtfulDates(): boolean {
    return this.#type === "date" && !this.#dates.isSettled;
  }

  /** Looks in these rows for a date that shows the order of day and month. */
  observeDates(lines: Line[]): void {
    if (this.#type !== "date") return;
    for (const { cells } of lines) this.#dates.observe(cells[this.#index] ?? "");
  }

  /** The value of this column's cell in a row. It throws if that does not fit the column. */
  read({ cells, number: line, typed: typedCells }: Line): unknown {
    const text = cells[this.#index] ?? "";
    const typed = typedCells?.[this.#index];
    if (typed === UNCALCULATED)
      throw this.#doubt(
        { text, line },
        'is a formula that was never calculated. Open the workbook in a spreadsheet program and save it, or leave the column out of "columns".',
      );
    if (this.#isNull(text)) return null;
    this.#type ??= this.#infer([{ text, line, typed }]) as ColumnType;
    if (this.#type === "string") return text;
    if (typeOf(typed) === this.#type) return typed;
    if (this.#type === "date") return this.#dates.read(text, () => `${this.#reading.file}:${line}`);
    const numeric = this.#type === "number";
    const plain = numeric ? this.#plain(text) : text.trim();
    const value = parseCell(plain, this.#type, numeric ? this.#markFor(plain, line) : ".");
    if (value !== undefined && (this.#declared || !isCode(text))) {
      if (numeric && text.length > 15) this.#warnIfRounded({ text, line }, value as number);
      return value;
    }
    const why = this.#declared ? 'as "types" says' : "like the values above it";
    const mark =
      numeric && provenMark(text)
        ? ` Its decimal mark differs from ${quote(this.mark ?? ".")}: see "decimal".`
        : "";
    throw this.#doubt(
      { text, line },
      `is not a ${this.#type}, ${why}.${mark} Set ${typesAdvice(this.name, "string")}, or list it in "nulls".`,
    );
  }

  /** A currency sign is left out only if the user has asked for numbers. */
  #plain(text: string): string {
    return this.#declared ? plainAmount(text.trim()) : text.trim();
  }

  #warnIfRounded(cell: Cell, value: number): void {
    if (this.#hasRounded) return;
    const digits = cell.text.replace(/e.*|\D/gi, "").replace(/^0+|0+$/g, "");
    this.#hasRounded = /^[-+]?\d+$/.test(cell.text)
      ? BigInt(cell.text) !== BigInt(value)
      : digits.length > MAX_DIGITS;
    if (!this.#hasRounded) return;
    const problem = `is rounded to ${value}. To keep every digit, set ${typesAdvice(this.name, "string")}.`;
    this.#reading.warn(this.#doubt(cell, problem).message);
  }

  #isNull(text: string): boolean {
    return text === "" || this.#reading.nulls.includes(text);
  }

  #markFor(text: string, line: number): DecimalMark {
    this.mark ??= this.#reading.decimal ?? provenMark(text);
    if (this.mark) return this.mark;
    if (!/^[^.,]+[.,]\d{3}$/.test(text) || !isNumber(text)) return ".";
    this.mark = this.fileMark ?? (this.pointIsUsual && text.includes(".") ? "." : undefined);
    if (this.mark) return this.mark;
    throw this.#doubt(
      { text, line },
      'could have a decimal mark or a thousands separator. Set "decimal" to "." or ",".',
    );
  }

  #infer(all: Cell[]): ColumnType | undefined {
    const cells = all.map((cell) => ({ ...cell, text: cell.text.trim() }));
    if (cells.length === 0) return undefined;
    if (this.#inSheet && cells.every(({ typed }) => typed === undefined)) return this.#keepAsText(cells);
    if (cells.some(({ typed }) => typed instanceof Date)) return this.#inferWithDates(cells);
    if (cells.every(({ text }) => parseCell(text, "boolean", ".") !== undefined)) return "boolean";
    if (cells.some(({ text, typed }) => typed === undefined && isCode(text))) return "string";
    const others = cells.filter(({ text }) => !isNumber(text));
    const [odd] = others;
    if (!odd) return "number";
    const nearly = ({ text }: Cell) =>
      MISSING.test(text) || (DECORATED.test(text) && /[\p{Sc}%()-]/u.test(text));
    if (others.length === cells.length || !others.every(nearly)) {
      const amount = ({ text }: Cell) => isNumber(text.normalize("NFKC").replace(AMOUNT_SIGNS, ""));
      if (2 * cells.filter(amount).length > cells.length) {
        const problem = `is no plain number, so the column is text. See "types", "nulls" and "header".`;
        this.#reading.warn(this.#doubt(odd, problem).message);
      }
      return "string";
    }
    const advice = isNumber(plainAmount(odd.text))
      ? `To read it as one, set ${typesAdvice(this.name, "number")}.`
      : `If it means no value, set nulls: [${quote(odd.text)}].`;
    throw this.#doubt(
      odd,
      `stands among numbers. ${advice} To keep it, set ${typesAdvice(this.name, "string")}.`,
    );
  }

  /** What a workbook stores as text stays text, since `1.10` may be a version. */
  #keepAsText(cells: Cell[]): ColumnType {
    const isPlain = ({ text }: Cell) => !isCode(text) && isNumber(text.replace(AMOUNT_SIGNS, ""));
    if (cells.every(isPlain)) {
      const problem = `is stored as text, like the rest of its column. For numbers, set ${typesAdvice(this.name, "number")}.`;
      this.#reading.warn(this.#doubt(cells[0] as Cell, problem).message);
    }
    return "string";
  }

  #inferWithDates(cells: Cell[]): ColumnType {
    const odd = cells.find(({ text }) => !isDate(text));
    if (!odd) return "date";
    this.#reading.warn(this.#doubt(odd, 'stands among dates, so the column is text. See "nulls".').message);
    return "string";
  }

  #doubt({ text, line }: Cell, problem: string): Error {
    return badInput(
      `${this.#reading.file}:${line}`,
      `${quote(text)} in column ${quote(this.name)} ${problem}`,
    );
  }
}

/** Columns that prove no decimal mark follow those that do. Failing that, commas between cells imply a point. */
export function shareDecimalMark(columns: Column[], delimiter: string): void {
  const proven = new Set(columns.flatMap(({ mark }) => mark ?? []));
  for (const column of columns) {
    column.fileMark = proven.size === 1 ? [...proven][0] : undefined;
    column.pointIsUsual = proven.size === 0 && delimiter === ",";
  }
}
