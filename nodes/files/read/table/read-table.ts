/** Turns the rows of a CSV file or a sheet into records, with the names and types that its first rows show. */
import { HeadraceError } from "../../../../graph/errors.ts";
import { quote } from "../../../../graph/problems.ts";
import {
  badInput,
  blankRow,
  chooseColumns,
  declaredType,
  type Reading,
  type Row,
  type Rows,
} from "../options.ts";
import { Column, shareDecimalMark } from "./column.ts";
import { isUnitsRow, type Label, labelOf, withoutLabelledRows } from "./extra-rows.ts";
import { namesOf } from "./header.ts";
import { holdsValues, isEmpty, type Line } from "./line.ts";

/** A table in a file. */
export interface TableSource {
  /** Undefined for a sheet. */
  delimiter?: string;
  /** The names of groups of columns, from above the header. */
  groups?: string[];
  /** The rows that are not empty, from the header on, and how much text each batch took. It may be called twice. */
  lines(): AsyncIterable<{ lines: Line[]; length: number }>;
}

const SAMPLE_ROWS = 10_000;
const SAMPLE_LENGTH = 2 ** 23;

/** Yields the table's records. */
export async function* readTable(source: TableSource, reading: Reading): AsyncGenerator<Rows> {
  let waiting: Line[] = [];
  let seen = 0;
  let table: Table | undefined;
  const prepare = async (): Promise<Table> => {
    const prepared = new Table(waiting, source, reading);
    await prepared.settleDates();
    return prepared;
  };
  for await (const { lines, length } of source.lines()) {
    waiting = waiting.concat(lines);
    seen += length;
    if (!table && waiting.length <= SAMPLE_ROWS && (seen < SAMPLE_LENGTH || waiting.length < 2)) continue;
    table ??= await prepare();
    yield { rows: table.toRows(waiting.splice(0)) };
  }
  if (waiting.length > 0) yield { rows: (await prepare()).toRows(waiting) };
}

class Table {
  readonly #source: TableSource;
  readonly #reading: Reading;
  /** The header or, without one, the first row. */
  readonly #top: Line;
  readonly #units: Line | undefined;
  /** The first rows that are certainly data. */
  readonly #plain: Line[];
  /** By column: whether those rows have only numbers, dates or booleans there, and it is not wanted as text. */
  readonly #holdsValues: boolean[] = [];
  readonly #width: number;
  readonly #columns: Column[];
  readonly #blank: Row;
  #left: number;

  constructor(first: Line[], source: TableSource, reading: Reading) {
    this.#source = source;
    this.#reading = reading;
    this.#left = reading.limit ?? Number.POSITIVE_INFINITY;
    const top = first[0] as Line;
    this.#top = top;
    const body = first.filter((line) => !this.#isHeader(line)).slice(0, SAMPLE_ROWS);
    const mayHaveUnits = reading.header !== false && reading.extra_rows !== "keep";
    const [second] = body;
    if (
      mayHaveUnits &&
      second &&
      !labelOf(second) &&
      isUnitsRow(second, withoutLabelledRows(body.slice(1)), reading.nulls)
    )
      this.#units = body.shift();
    this.#plain = withoutLabelledRows(body);

    const header = reading.header === false ? top.cells.map(() => "") : top.cells;
    const names = reading.names ?? namesOf(header, source.groups, body.slice(0, this.#left));
    const positions = new Map(names.map((name, index) => [name, index]));
    const twice = names.find((name, index) => positions.get(name) !== index);
    if (twice !== undefined)
      throw badInput(
        this.#place(top),
        `two columns are called ${quote(twice)}. Give each its own in "names".`,
      );
    this.#width = names.length;
    const chosen = chooseColumns(reading, names);
    for (const [index, name] of names.entries())
      if (declaredType(reading, name) === "string") this.#holdsValues[index] = false;

    const data = body.filter((line) => !this.#extraLabelOf(line));
    const sample = (data.length > 0 ? data : body).slice(0, this.#left);
    for (const line of sample) this.#checkWidth(line);
    this.#columns = chosen.map((name) => new Column(name, positions.get(name) as number, sample, reading));
    shareDecimalMark(this.#columns, source.delimiter ?? "");
    this.#blank = blankRow(chosen);
  }

  /** A file that is sorted by date may show only far down whether the day or the month comes first. */
  async settleDates(): Promise<void> {
    const doubtful = () => this.#columns.filter((column) => column.hasDoubtfulDates);
    if (doubtful().length === 0) return;
    try {
      for await (const { lines } of this.#source.lines()) {
        for (const column of doubtful()) column.observeDates(lines);
        if (doubtful().length === 0) return;
      }
    } catch (error) {
      // Reading reports the same fault when it gets there, unless "limit" ends it first.
      if (!(error instanceof HeadraceError)) throw error;
    }
  }

  /** Turns the next lines, beginning with those that the table was made from, into records. */
  toRows(lines: Line[]): Row[] {
    const rows: Row[] = [];
    for (const line of lines) {
      if (this.#left <= 0) break;
      const row = this.#rowOrReason(line);
      if (typeof row === "string") this.#reading.warn(`${this.#place(line)}: skipped ${row}`);
      else if (row) {
        rows.push(row);
        this.#left--;
      }
    }
    return rows;
  }

  /** A record, or the reason why the line is skipped, or undefined for the header. */
  #rowOrReason(line: Line): Row | string | undefined {
    if (this.#isHeader(line)) return line === this.#top ? undefined : "a repeat of the header.";
    const skipped = (kind: string) => `the ${kind} ${this.#show(line)}. See "extra_rows".`;
    if (line === this.#units) return skipped("units");
    const label = this.#extraLabelOf(line);
    if (!label) return this.#read(line);
    if (this.#reading.extra_rows === "skip" || this.#isAmongValues(label)) return skipped(label.kind);
    try {
      const row = this.#read(line);
      this.#reading.warn(
        `${this.#place(line)}: this row looks like a ${label.kind}, and is read like any other. To leave it out, set extra_rows: skip.`,
      );
      return row;
    } catch (error) {
      if (error instanceof HeadraceError) return skipped(label.kind);
      throw error;
    }
  }

  #read(line: Line): Row {
    this.#checkWidth(line);
    const row = { ...this.#blank };
    for (const column of this.#columns) row[column.name] = column.read(line);
    return row;
  }

  #isHeader(line: Line): boolean {
    if (this.#reading.header === false) return false;
    const { cells } = line;
    return (
      line === this.#top ||
      (cells.length > 1 && this.#top.cells.every((cell, index) => cell === cells[index]))
    );
  }

  /** The label of a total or a note, if the line is taken for one. */
  #extraLabelOf(line: Line): Label | undefined {
    const label = this.#reading.extra_rows === "keep" ? undefined : labelOf(line);
    return label && (label.isCertain || this.#isAmongValues(label)) ? label : undefined;
  }

  /** Whether a label stands where the data has no words. */
  #isAmongValues({ index }: Label): boolean {
    this.#holdsValues[index] ??= holdsValues(this.#plain, index);
    return this.#holdsValues[index];
  }

  #checkWidth(line: Line): void {
    const { cells } = line;
    const { delimiter } = this.#source;
    const short = cells.length < this.#width;
    if (short ? this.#reading.short_rows === "pad" || !delimiter : isEmpty(cells.slice(this.#width))) return;
    const quoting = delimiter ? `Quote cells that hold ${quote(delimiter)}, or set "delimiter",` : "Set";
    const advice = short
      ? "To fill it with nulls, set short_rows: pad."
      : `${quoting} "names", or "header" to the header's line number.`;
    throw badInput(
      this.#place(line),
      `${this.#show(line)} has ${cells.length} of ${this.#width} cells, going by line ${this.#top.number}. ${advice}`,
    );
  }

  #show({ cells }: Line): string {
    return quote(cells.join(this.#source.delimiter ?? ","));
  }

  #place({ number }: Line): string {
    return `${this.#reading.file}:${number}`;
  }
}
