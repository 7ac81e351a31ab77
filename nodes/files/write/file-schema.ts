/** Works out the one schema of an Arrow file, from messages that may each have another. */
import { DataType, Field } from "apache-arrow";
import { quote } from "../../../graph/problems.ts";
import { encode } from "../../../mesh/arrow/encode.ts";
import { sentTensorType } from "../../../mesh/arrow/format/tensor-field.ts";
import { Payload } from "../../../mesh/arrow/payload.ts";
import { Converter } from "../../../mesh/arrow/rows/convert.ts";
import { Dictionary } from "../../../mesh/arrow/rows/dictionary.ts";
import {
  type Cell,
  dictionariesIn,
  type RowColumn,
  RowType,
  TableRow,
  type TypedColumn,
} from "../../../mesh/arrow/rows/row.ts";
import { typeKey } from "../../../mesh/arrow/write/table-schema.ts";
import type { Row } from "../read/options.ts";
import { fieldOf } from "./options.ts";
import { cellFrom, merge } from "./sample-record.ts";

/** What has been seen of one column. */
interface Survey {
  /** The first with a type of its own, other than null. */
  typed?: TypedColumn;
  dictionaries: Dictionary[];
  /** Its messages disagree on its type, so it is written as plain data. */
  mixed: boolean;
  nullable: boolean;
  /** How many messages have it. */
  messages: number;
}

/**
 * A column keeps its Arrow type if all that have a value in it agree on that. Any other gets the type of its values as
 * plain data, which the specimen stands for.
 */
export class FileSchema {
  readonly #surveys = new Map<string, Survey>();
  readonly #converter: Converter;
  readonly #warn: (message: string) => void;
  readonly #dated = new WeakMap<RowColumn, TypedColumn>();
  #specimen: Row;
  #metadata: Map<string, string> | undefined;
  #messages = 0;

  /** `specimen` has a value in every field that a plain record has had one in. */
  constructor(specimen: Row, warn: (message: string) => void) {
    this.#specimen = specimen;
    this.#warn = warn;
    this.#converter = new Converter({ warn });
  }

  /** Takes note of a message's columns. */
  add({ columns, metadata }: RowType): void {
    this.#messages++;
    if (metadata.size > 0) this.#metadata ??= metadata;
    for (const column of columns) {
      const survey = this.#surveys.get(column.name) ?? {
        dictionaries: [],
        mixed: false,
        nullable: false,
        messages: 0,
      };
      this.#surveys.set(column.name, survey);
      survey.messages++;
      survey.nullable ||= column.style === "plain" || column.field.nullable;
      if (column.style !== "plain") this.#addTyped(survey, column);
    }
  }

  /** Whether a typed column is written as plain data. Then `addValues` has to see every row before `finish`. */
  get needsValues(): boolean {
    return [...this.#surveys.keys()].some((name) => this.#surveys.get(name)?.typed && this.#isPlain(name));
  }

  /** Extends the specimen by the typed cells of the columns that are written as plain data. */
  addValues({ type, cells }: TableRow): void {
    const entries = type.columns.flatMap((column, index) =>
      this.#isPlain(column.name) ? [[column.name, this.#plainValue(column, cells[index])]] : [],
    );
    const row = Object.fromEntries(entries);
    // This throws if the row's types contradict the specimen's.
    encode([this.#specimen, row]);
    this.#specimen = merge(this.#specimen, row) as Row;
  }

  /** The file's type, and what makes a row of that type from a message's row. */
  finish(): { type: RowType; fit(row: TableRow): TableRow } {
    const columns = [...this.#surveys].map(([name, survey]) => this.#columnFor(name, survey));
    const type = new RowType(columns, this.#metadata);
    const plain = columns.map(({ name }) => this.#isPlain(name));
    const fit = (row: TableRow): TableRow => {
      const cells = columns.map(({ name, layout }, index): Cell => {
        const at = row.type.indexOf(name);
        if (at === undefined || row.cells[at] === null) return null;
        if (!plain[index]) return row.cells[at] as Cell;
        return cellFrom(this.#plainValue(row.type.columns[at] as RowColumn, row.cells[at]), layout, name);
      });
      return new TableRow(type, cells);
    };
    return { type, fit };
  }

  #addTyped(survey: Survey, column: TypedColumn): void {
    if (survey.typed && DataType.isNull(column.field.type)) return;
    if (!survey.typed || DataType.isNull(survey.typed.field.type)) survey.typed = column;
    else if (survey.typed.field.type !== column.field.type)
      survey.mixed ||= keyOf(survey.typed) !== keyOf(column);
    if (survey.mixed) return;
    for (const [index, { capacity }] of dictionariesIn(column.layout).entries()) {
      survey.dictionaries[index] ??= new Dictionary();
      for (const value of column.dictionaries[index] ?? []) survey.dictionaries[index].indexOf(value);
      survey.mixed ||= survey.dictionaries[index].values.length > capacity;
    }
  }

  #isPlain(name: string): boolean {
    const { typed, mixed } = this.#surveys.get(name) as Survey;
    return !typed || mixed || fieldOf(this.#specimen, name) !== null;
  }

  /** Times become dates, even those of a table. */
  #plainValue(column: RowColumn, cell: unknown): unknown {
    if (column.style !== "table") return this.#converter.value(column, cell);
    const dated = this.#dated.get(column) ?? { ...column, style: "wideFile" };
    this.#dated.set(column, dated);
    return this.#converter.value(dated, cell);
  }

  #columnFor(name: string, { typed, dictionaries, nullable, messages }: Survey): TypedColumn {
    if (typed && !this.#isPlain(name)) {
      const { type, metadata } = typed.field;
      const field = new Field(name, type, nullable || messages < this.#messages, metadata);
      return { ...typed, field, dictionaries: dictionaries.map(({ values }) => values) };
    }
    const { type } = new Payload(
      encode([Object.fromEntries([[name, fieldOf(this.#specimen, name)]])]),
    ).tableRows(0);
    const column = type.columns[0] as TypedColumn;
    if (typed && !DataType.isNull(typed.field.type))
      this.#warn(
        `Column ${quote(name)} has come with several types, so it is written as ${column.field.type}.`,
      );
    return column;
  }
}

function keyOf({ field }: TypedColumn): string {
  return JSON.stringify([typeKey(field.type), sentTensorType(field)]);
}
