/** Gives each column of a delimited file one type, from a sample of its rows, and holds the rest to it. */
import { quote } from "../../graph/problems.ts";
import { type DecimalMark, isCode, parseCell, parseNumber } from "./cells.ts";
import type { Line } from "./csv-layout.ts";
import { badInput, type ColumnType, declaredType, type Reading, typesAdvice } from "./reading.ts";

interface Cell {
  text: string;
  line: number;
}

const MISSING = /^(?:n\/?a|null|none|nil|\\N|-+|[–—?.]|#[A-Z/0]+[!?]?)$/i;
const DECORATED = /^[-(]?\p{Sc}? ?-?\d[\d.,]*\s?[\p{Sc}%]?[-)]?$/u;

const isNumber = (text: string): boolean =>
  parseCell(text, "number", ".") !== undefined || parseNumber(text, ",") !== undefined;

/** The mark that a value proves: 1,5 and 1.234,5 prove the comma, and 1,234 proves nothing. */
function provenMark(text: string): DecimalMark | undefined {
  const point = parseNumber(text, ".") !== undefined;
  if (point === (parseNumber(text, ",") !== undefined)) return undefined;
  return point ? "." : ",";
}

export class Column {
  readonly name: string;
  readonly #index: number;
  readonly #reading: Reading;
  readonly #declared: boolean;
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
    const cells = sample
      .map(({ cells, number }) => ({ text: cells[index] ?? "", line: number }))
      .filter(({ text }) => !this.#isNull(text));
    this.#type ??= this.#infer(cells);
    if (this.#type !== "number") return;
    const proof = cells.find(({ text }) => provenMark(text));
    this.mark = reading.decimal ?? (proof && provenMark(proof.text));
  }

  read({ cells, number: line }: Line): unknown {
    const text = cells[this.#index] ?? "";
    if (this.#isNull(text)) return null;
    this.#type ??= this.#infer([{ text, line }]) as ColumnType;
    if (this.#type === "string") return text;
    const numeric = this.#type === "number";
    const value = parseCell(text.trim(), this.#type, numeric ? this.#markFor(text, line) : ".");
    if (value !== undefined && (this.#declared || !isCode(text))) return value;
    const expected = this.#type === "date" ? "date such as 2024-12-31" : this.#type;
    const why = this.#declared ? 'as "types" says' : "like the values above it";
    const mark =
      numeric && provenMark(text)
        ? ` Its decimal mark differs from ${quote(this.mark ?? ".")}: see "decimal".`
        : "";
    throw this.#doubt(
      { text, line },
      `is not a ${expected}, ${why}.${mark} Set ${typesAdvice(this.name, "string")}, or list it in "nulls".`,
    );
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
    const cells = all.map(({ text, line }) => ({ text: text.trim(), line }));
    if (cells.length === 0) return undefined;
    if (cells.every(({ text }) => parseCell(text, "boolean", ".") !== undefined)) return "boolean";
    if (cells.some(({ text }) => isCode(text))) return "string";
    const others = cells.filter(({ text }) => !isNumber(text));
    const [odd] = others;
    if (!odd) return "number";
    const nearly = ({ text }: Cell) =>
      MISSING.test(text) || (DECORATED.test(text) && /[\p{Sc}%()-]/u.test(text));
    if (others.length === cells.length || !others.every(nearly)) {
      const amount = ({ text }: Cell) =>
        isNumber(text.normalize("NFKC").replace(/^\p{Sc} ?| ?[\p{Sc}%]$/u, ""));
      if (2 * cells.filter(amount).length > cells.length) {
        const problem = `is no plain number, so the column is text. See "types", "nulls" and "header".`;
        this.#reading.warn(this.#doubt(odd, problem).message);
      }
      return "string";
    }
    throw this.#doubt(
      odd,
      `stands among numbers. If it means no value, set nulls: [${quote(odd.text)}]. To keep it, set ${typesAdvice(this.name, "string")}.`,
    );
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
