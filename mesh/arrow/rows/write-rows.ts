/** Writes rows that keep their column types as an Arrow stream. */
import type { Kind } from "../format/kinds.ts";
import type { Layout } from "../format/layout.ts";
import { Place } from "../write/column-path.ts";
import { fieldOf } from "../write/shape.ts";
import { type Allocator, Batch, writeStream } from "../write/stream.ts";
import { type FieldLike, tableSchema } from "../write/table-schema.ts";
import { ValueBatch } from "../write/values.ts";
import type { Dictionary } from "./dictionary.ts";
import { type Cell, dictionariesIn, kindOfRows, type RowColumn, type RowType, type TableRow } from "./row.ts";
import { CellWriter, dictionaryOf } from "./write-cells.ts";

/** Every message repeats its dictionaries, so a larger one that has no order keeps only the values in use. */
const MAX_UNUSED_VALUES = 4096;

/** Encodes rows whose types all have the key of `type`. The message's value is an array of records. */
export function encodeRows(type: RowType, rows: readonly TableRow[], allocator?: Allocator): Uint8Array {
  return encodeRowsAs(kindOfRows(type), type, rows, allocator);
}

/** The same, as a message of another kind. With no kind, it is a table. */
export function encodeRowsAs(
  kind: Kind | undefined,
  type: RowType,
  rows: readonly TableRow[],
  allocator?: Allocator,
): Uint8Array {
  const writer = new RowWriter(type);
  for (const each of new Set([type, ...rows.map((row) => row.type)]))
    for (const [index, column] of each.columns.entries())
      writer.keepDictionaries(index, column, MAX_UNUSED_VALUES);
  const { batch, fields } = writer.batchOf(rows);
  const { bytes } = tableSchema(fields, type.metadata, kind);
  return writeStream(bytes, [...writer.dictionaryBatches(), batch], allocator);
}

/** Plans the batches of one stream or file, which share their dictionaries. */
export class RowWriter {
  readonly #columns: readonly RowColumn[];
  /** With dictionaries numbered as the schema will number them. A plain column has none. */
  readonly #layouts: (Layout | undefined)[];
  readonly #places: Place[];
  readonly #dictionaries = new Map<number, Dictionary>();

  constructor({ columns }: RowType) {
    const typed = columns.filter((column) => column.style !== "plain");
    const fields = typed.map(({ field }) => field);
    const layouts = tableSchema(fields, new Map(), undefined).layouts.values();
    const root = new Place();
    this.#columns = columns;
    this.#layouts = columns.map(({ style }) => (style === "plain" ? undefined : layouts.next().value));
    this.#places = columns.map(({ name }) => new Place(root, name));
  }

  /**
   * Adds the dictionary values of `column`, which has the type of the column at `index`. It leaves out a dictionary
   * that has no order and more than `limit` values.
   */
  keepDictionaries(index: number, column: RowColumn, limit = Number.POSITIVE_INFINITY): void {
    const layout = this.#layouts[index];
    if (!layout || column.style === "plain") return;
    for (const [position, { id, isOrdered }] of dictionariesIn(layout).entries()) {
      const values = column.dictionaries[position] ?? [];
      if (isOrdered || values.length <= limit) dictionaryOf(this.#dictionaries, id).include(values);
    }
  }

  /** The rows as a batch, and its fields: a plain column's type comes from its values. */
  batchOf(rows: readonly TableRow[]): { batch: Batch; fields: FieldLike[] } {
    const batch = new ValueBatch(rows.length, "own shapes");
    const writer = new CellWriter(batch, this.#dictionaries);
    const fields = this.#columns.map((column, index) => {
      const cells = rows.map((row) => row.cells[index]);
      const place = this.#places[index] as Place;
      if (column.style === "plain") return fieldOf(column.name, batch.addColumn(cells, place));
      writer.add(this.#layouts[index] as Layout, cells as Cell[], place);
      return column.field;
    });
    return { batch, fields };
  }

  /** The dictionaries as they are now. One whose values use another comes after it. */
  dictionaryBatches(): Batch[] {
    const batches = this.#layouts.flatMap((layout, index) =>
      (layout ? dictionariesIn(layout) : []).map(({ id, values }) => {
        const cells = dictionaryOf(this.#dictionaries, id).values;
        const batch = new Batch(cells.length);
        batch.dictionary = { id, isDelta: false };
        new CellWriter(batch, this.#dictionaries).add(values, cells, this.#places[index] as Place);
        return batch;
      }),
    );
    return batches.reverse();
  }
}
