/** Reads the dates of one column, all with the same order of day and month. */
import { quote } from "../../../graph/problems.ts";
import { parseTime } from "../../records/time.ts";
import { compileDateFormat, type DateReadings, readingsOf } from "./dates.ts";
import { badInput, typesAdvice } from "./options.ts";

type Order = keyof DateReadings;

/** The dates of one column. Show it values with `observe` until it `isSettled`, and then `read` them. */
export class DateColumn {
  readonly #name: string;
  readonly #format: string | undefined;
  readonly #readFormat: ReturnType<typeof compileDateFormat>;
  readonly #warn: ((message: string) => void) | undefined;
  /** The order that a value such as `14/3/2026` has proved, and that value. */
  #proof: { order: Order; text: string } | undefined;
  #hasPlainValue = false;
  #hasDoubtfulValue = false;
  #hasWarned = false;

  /** `format` is the user's `date_format`. Without `warn`, nothing is assumed that would need a warning. */
  constructor(name: string, format?: string, warn?: (message: string) => void) {
    this.#name = name;
    this.#format = format;
    this.#readFormat = format === undefined ? undefined : compileDateFormat(format);
    this.#warn = warn;
  }

  /** Whether the values so far show how to read the column. If not, later values may. */
  get isSettled(): boolean {
    return Boolean(this.#format ?? this.#proof) || (this.#hasPlainValue && !this.#hasDoubtfulValue);
  }

  /** Takes note of what a value says about the order of day and month. */
  observe(text: string): void {
    if (this.#format || this.#proof) return;
    const { dayFirst, monthFirst } = readingsOf(text.trim());
    if (!dayFirst !== !monthFirst) this.#proof = { order: dayFirst ? "dayFirst" : "monthFirst", text };
    // The two readings are one object only if the form itself, as with 2026-03-04, leaves no doubt.
    else if (dayFirst !== monthFirst) this.#hasDoubtfulValue = true;
    else if (dayFirst) this.#hasPlainValue = true;
  }

  /** It throws, naming the `place`, if the text is no date or could be two. */
  read(written: string, place: () => string): Date {
    const text = written.trim();
    const subject = () => `${quote(text)} in column ${quote(this.#name)}`;
    if (this.#readFormat) {
      const date = this.#readFormat(text) ?? parseTime(text);
      if (date) return date;
      throw badInput(
        place(),
        `${subject()} is not a date of the "date_format" ${quote(this.#format ?? "")}.`,
      );
    }
    const readings = readingsOf(text);
    const { dayFirst, monthFirst } = readings;
    if (dayFirst && dayFirst.getTime() === monthFirst?.getTime()) return dayFirst;
    if (!dayFirst && !monthFirst)
      throw badInput(
        place(),
        `${subject()} is not a date such as 2024-12-31, 31.12.2024 or 31 Dec 2024. Set "date_format", as in "DD/MM/YY" or "serial" for a count of days, or ${typesAdvice(this.#name, "string")}, or list it in "nulls".`,
      );
    this.observe(text);
    if (this.#proof) {
      const date = readings[this.#proof.order];
      if (date) return date;
      throw badInput(
        place(),
        `${subject()} has its day and month in another order than ${quote(this.#proof.text)}.`,
      );
    }
    // No country writes the month first with points.
    if (this.#warn && /^\d+\./.test(text)) {
      if (!this.#hasWarned)
        this.#warn(
          `${place()}: ${subject()} is read with the day first, as dates with points are. See "date_format".`,
        );
      this.#hasWarned = true;
      return dayFirst as Date;
    }
    const formats = ["DD MM YYYY", "MM DD YYYY"].map((order) =>
      quote(order.replaceAll(" ", /\D/.exec(text)?.[0] ?? "/")),
    );
    throw badInput(
      place(),
      `${subject()} could have its day or its month first. Set "date_format" to ${formats.join(" or ")}.`,
    );
  }
}
