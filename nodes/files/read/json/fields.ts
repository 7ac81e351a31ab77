/** Applies `columns`, `types` and `date_format` to JSON objects, each of which may have other fields. */
import { convert } from "../cells.ts";
import { DateColumn } from "../date-column.ts";
import {
  type ColumnType,
  declaredDateFormat,
  declaredType,
  findColumn,
  foldName,
  isRow,
  namedColumns,
  namesLike,
  type Reading,
  type Row,
} from "../options.ts";

/** A field that the parameters name. */
interface Field {
  name: string;
  type: ColumnType | undefined;
  dates: DateColumn | undefined;
  /** Whether any record has had it. */
  isSeen: boolean;
}

/** The named fields of one file. */
export class Fields {
  readonly #reading: Reading;
  readonly #fields: Map<string, Field>;
  #firstKeys: string[] | undefined;

  constructor(reading: Reading) {
    this.#reading = reading;
    const typed = namedColumns({ ...reading, columns: undefined });
    const fieldOf = (name: string): Field => {
      // The parameters may spell one field in two ways, but `columns` may also name two that differ only in case.
      const own =
        namesLike(name, typed).find((other) => other === name || !reading.columns?.includes(other)) ?? name;
      const type = declaredType(reading, own);
      const dates =
        type === "date" ? new DateColumn(name, declaredDateFormat(reading, own), reading.warn) : undefined;
      return { name, type, dates, isSeen: false };
    };
    this.#fields = new Map(namedColumns(reading).map((name) => [name, fieldOf(name)]));
  }

  /** Whether some field holds dates of which it is not yet known if the day or the month comes first. */
  get hasDoubtfulDates(): boolean {
    return [...this.#fields.values()].some(({ dates }) => dates?.isSettled === false);
  }

  /** Takes note of what a record's dates show. */
  observeDates(record: unknown): void {
    if (!isRow(record)) return;
    for (const field of this.#fields.values()) {
      const value = field.dates && record[this.#keyOf(field, record, () => this.#reading.file) ?? field.name];
      if (typeof value === "string") field.dates?.observe(value);
    }
  }

  /** The record with only the chosen fields, if any are chosen, and with the declared types. */
  apply(record: Row, place: () => string): Row {
    const { columns, nulls } = this.#reading;
    this.#firstKeys ??= Object.keys(record);
    const result: Row = columns ? Object.fromEntries(columns.map((name) => [name, null])) : { ...record };
    for (const field of this.#fields.values()) {
      const { name, type, dates } = field;
      const key = this.#keyOf(field, record, place);
      if (key === undefined) continue;
      field.isSeen = true;
      if (columns && !Object.hasOwn(result, name)) continue;
      const value = record[key];
      const isMissing =
        type !== "string" && typeof value === "string" && (value === "" || nulls.includes(value));
      result[columns ? name : key] = type && isMissing ? null : convert(value, type, key, place, dates);
    }
    return result;
  }

  /** Any record may be the first to have a field, so a misspelt name shows only at the end of the file. */
  checkAllSeen(): void {
    const keys = this.#firstKeys;
    for (const { name, isSeen } of this.#fields.values())
      if (keys && !isSeen) findColumn(this.#reading.file, name, keys);
  }

  #keyOf({ name }: Field, record: Row, place: () => string): string | undefined {
    if (Object.hasOwn(record, name)) return name;
    const folded = foldName(name);
    const keys = Object.keys(record).filter(
      (key) => foldName(key) === folded && !this.#reading.columns?.includes(key),
    );
    return keys.length === 0 ? undefined : findColumn(place(), name, keys);
  }
}
