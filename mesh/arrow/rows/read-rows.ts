/** Reads the batches of one Arrow stream or file as rows that keep their column types. */
import type { Field } from "apache-arrow";
import { messageOf } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { decompress } from "../compression/decompress.ts";
import type { Frame, Located, Stream } from "../format/frames.ts";
import { maxItems } from "../format/kinds.ts";
import { dictionaryLayout, type Layout } from "../format/layout.ts";
import { type Column, readColumns } from "../read/columns.ts";
import type { KnownSchema } from "../read/schema.ts";
import { readPlainColumn } from "../read/values.ts";
import { type CellSource, cellReader } from "./read-cells.ts";
import {
  type Cell,
  dictionariesIn,
  parseKindOfRows,
  type RowColumn,
  RowType,
  type Style,
  TableRow,
} from "./row.ts";

/** The rows of one batch. Nothing is read until it is asked for. */
export interface RowBatch {
  type: RowType;
  length: number;
  /** For each column, what gives the cell of a row. */
  readers: ((index: number) => unknown)[];
}

/** Takes a stream's batches in order, since a dictionary batch holds the values of those that follow. */
export class BatchReader {
  readonly #schema: KnownSchema;
  readonly #dictionaries = new Map<number, Cell[]>();
  #type: RowType | undefined;
  #items = 0;

  constructor(schema: KnownSchema) {
    this.#schema = schema;
  }

  /** The rows' type, with the dictionaries that have been read so far. */
  get type(): RowType {
    this.#type ??=
      this.#dictionaries.size > 0 ? typeOf(this.#schema, this.#dictionaries) : baseType(this.#schema);
    return this.#type;
  }

  /** Returns nothing for a dictionary batch. */
  read(stored: Located, storedFrame: Frame): RowBatch | undefined {
    const [located, frame] = decompress(stored, storedFrame);
    const source = { ...located, dictionaries: this.#dictionaries, spend: this.spend };
    if (frame.dictionary) return void this.#readDictionary(source, frame, frame.dictionary);
    const { type } = this;
    const readers = readColumns(source, frame, this.#schema.layouts).map((column, index) =>
      columnReader(source, column, this.#schema.fields[index] as Field, type.columns[index]?.style),
    );
    return { type, length: frame.rows, readers };
  }

  /** Counts items against the limit on what may be held at once. */
  readonly spend = (items: number): void => {
    this.#items += items;
    if (this.#items > maxItems) throw new Error(`it unfolds into more than ${maxItems} items`);
  };

  /** What has been read is no longer held. */
  release(): void {
    this.#items = 0;
  }

  #readDictionary(source: CellSource, frame: Frame, { id, isDelta }: { id: number; isDelta: boolean }): void {
    const [column] = readColumns(source, frame, [dictionaryLayout(this.#schema.layouts, id)]);
    const read = cellReader(source, column as Column);
    this.spend(frame.rows);
    const values = Array.from({ length: frame.rows }, (_, index) => read(index));
    this.#dictionaries.set(id, isDelta ? (this.#dictionaries.get(id) ?? []).concat(values) : values);
    this.#type = undefined;
  }
}

/** One row of a batch. */
export function rowAt({ type, readers }: RowBatch, index: number): TableRow {
  const cells = new Array<unknown>(readers.length);
  for (let column = 0; column < cells.length; column++)
    cells[column] = (readers[column] as RowBatch["readers"][number])(index);
  return new TableRow(type, cells);
}

/** The first `limit` rows of a message, and their type. */
export function readRows(
  stream: Stream,
  schema: KnownSchema,
  limit = Number.POSITIVE_INFINITY,
): { type: RowType; rows: TableRow[] } {
  const reader = new BatchReader(schema);
  const rows: TableRow[] = [];
  for (const frame of stream.frames) {
    const batch = reader.read(stream, frame);
    if (!batch) continue;
    const count = Math.min(batch.length, limit - rows.length);
    reader.spend(count * Math.max(1, batch.readers.length));
    for (let index = 0; index < count; index++) rows.push(rowAt(batch, index));
  }
  return { type: reader.type, rows };
}

/** The items of a vector as records: a struct's fields become columns, and any other item stands alone. */
export function vectorItems(rows: TableRow[]): (TableRow | null)[] {
  const itemTypes = new Map<RowType, RowType>();
  return rows.map(({ type, cells }) => {
    const itemType = itemTypes.get(type) ?? itemTypeOf(type);
    itemTypes.set(type, itemType);
    if (itemType.bare) return new TableRow(itemType, cells);
    return cells[0] === null ? null : new TableRow(itemType, cells[0] as Cell[]);
  });
}

function itemTypeOf({ columns, metadata }: RowType): RowType {
  const [only] = columns;
  if (!only || only.style === "plain" || only.layout.form !== "struct")
    return new RowType(columns, metadata, true);
  const remaining = [...only.dictionaries];
  const fields = only.layout.children.map((layout, index): RowColumn => {
    const field = only.field.type.children[index] as Field;
    const dictionaries = remaining.splice(0, dictionariesIn(layout).length);
    return { name: field.name, style: only.style, field, layout, dictionaries };
  });
  return new RowType(fields, metadata);
}

function columnReader(source: CellSource, column: Column, field: Field, style: Style | undefined) {
  const plain = style === "plain" ? readPlainColumn(source, column, field) : undefined;
  if (plain) return (index: number) => plain[index];
  const read = cellReader(source, column);
  return (index: number) => {
    try {
      return read(index);
    } catch (error) {
      throw new Error(`in column ${quote(field.name)}, ${messageOf(error)}`);
    }
  };
}

const baseTypes = new WeakMap<KnownSchema, RowType>();

/** Most tables have no dictionary, so all messages of one schema share one type, and what is cached for it. */
function baseType(schema: KnownSchema): RowType {
  const type = baseTypes.get(schema) ?? typeOf(schema, new Map());
  baseTypes.set(schema, type);
  return type;
}

function typeOf(
  { fields, layouts, metadata, kind }: KnownSchema,
  dictionaries: Map<number, Cell[]>,
): RowType {
  const given = parseKindOfRows(kind, fields.length);
  const columns = fields.map((field, index): RowColumn => {
    const { name } = field;
    const style = given?.styles[index] ?? "table";
    const layout = layouts[index] as Layout;
    if (style === "plain") return { name, style };
    return {
      name,
      style,
      field,
      layout,
      dictionaries: dictionariesIn(layout).map(({ id }) => dictionaries.get(id) ?? []),
    };
  });
  return new RowType(columns, metadata, given?.bare);
}
