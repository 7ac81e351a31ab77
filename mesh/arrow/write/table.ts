/**
 * Writes tables, record batches and vectors. It reads their buffers and nothing else, so they may come from
 * any copy of apache-arrow. The library's own writer rebuilds the schema each time, and sends more than the
 * slice, or the wrong slice, for some types.
 */
import { type Data, makeData, Null, type RecordBatch, type Table, type Vector } from "apache-arrow";
import { valueColumn } from "../format/kinds.ts";
import { isStoredAs, type Layout, parametersOf } from "../format/layout.ts";
import { Place } from "./column-path.ts";
import { type Allocator, Batch, bytesOf, writeStream } from "./stream.ts";
import { tableSchema } from "./table-schema.ts";

/** Returns undefined when the value is none of the three. */
export function writeArrow(value: object, allocator?: Allocator): Uint8Array | undefined {
  // Every version of the library tags its classes, though not their instances.
  const tag = Object.getPrototypeOf(value)?.constructor?.[Symbol.toStringTag];
  if (tag === "Table" || tag === "RecordBatch") {
    const { fields, metadata } = (value as Table).schema;
    const { bytes, layouts } = tableSchema(fields, metadata, tag === "Table" ? undefined : "batch");
    const writer = new TableWriter();
    const root = new Place();
    const places = fields.map((field) => new Place(root, field.name));
    for (const source of tag === "Table" ? (value as Table).batches : [value as RecordBatch]) {
      const batch = writer.addBatch(source.numRows, layouts, source.data.children, places);
      if (source.metadata?.size) batch.metadata = source.metadata;
    }
    return writeStream(bytes, writer.batches, allocator);
  }
  if (tag === "Vector") {
    const { type, data } = value as Vector;
    if (!type) new Place().refuse("the vector has no type. Make it with vectorFromArray([], type).");
    const { bytes, layouts } = tableSchema(
      [{ name: valueColumn, type, nullable: true }],
      new Map(),
      "vector",
    );
    const writer = new TableWriter();
    for (const chunk of data) writer.addBatch(chunk.length, layouts, [chunk], [new Place()]);
    return writeStream(bytes, writer.batches, allocator);
  }
  return undefined;
}

class TableWriter {
  readonly batches: Batch[] = [];
  readonly #sentDictionaries = new Map<number, readonly Data[]>();

  addBatch(rows: number, layouts: Layout[], columns: Data[], places: Place[]): Batch {
    const batch = new Batch(rows);
    for (const [index, layout] of layouts.entries()) {
      this.#add(batch, layout, columns[index], 0, rows, places[index] as Place);
    }
    // Pushed last, so that it follows the dictionaries it uses.
    this.batches.push(batch);
    return batch;
  }

  #add(
    batch: Batch,
    layout: Layout,
    whole: Data | undefined,
    start: number,
    length: number,
    place: Place,
  ): void {
    const { form, width, children, dictionary } = layout;
    if (length > 0 && !(whole && isStoredAs(whole.type, layout.type) && start + length <= whole.length)) {
      place.refuse("its data does not match the type or length that its schema gives. Rebuild the column.");
    }
    // An empty column may lack its buffers and children altogether.
    let data = length === 0 || !whole ? nothing : whole;
    if (data.length !== length) data = data.slice(start, length);
    const addChild = (index: number, first: number, count: number) =>
      this.#add(batch, children[index] as Layout, data.children[index], first, count, place);

    if (form === "null") {
      batch.addNode(length, length);
      return;
    }
    if (form === "sparse" || form === "dense") {
      batch.addNode(length, 0);
      batch.addBytes(byteRange(data.typeIds, 0, length, place));
    } else {
      const nulls = Math.max(data.nullCount, 0);
      batch.addNode(length, nulls);
      addBitmap(batch, data.nullBitmap, data.offset, nulls === 0 ? 0 : length, place);
    }
    if (dictionary)
      this.#addDictionary(dictionary.id, dictionary.values, whole?.dictionary?.data ?? [], place);

    if (form === "bits") addBitmap(batch, data.values, data.offset, length, place);
    else if (form === "fixed") batch.addBytes(byteRange(data.values, 0, length * width, place));
    else if (form === "bytes")
      batch.addBytes(byteRange(data.values, ...addOffsets(batch, data, width), place));
    else if (form === "views") addViews(batch, data, place);
    else if (form === "list") addChild(0, ...addOffsets(batch, data, width));
    else if (form === "fixed-list") addChild(0, 0, length * width);
    else if (form === "dense") {
      for (const [index, { first, end }] of addUnionOffsets(batch, data, layout).entries()) {
        addChild(index, first, end - first);
      }
    } else for (const index of children.keys()) addChild(index, 0, length);
  }

  /** Sends only the chunks that earlier batches did not, or starts over if this is another dictionary. */
  #addDictionary(id: number, layout: Layout, given: readonly Data[], place: Place): void {
    const chunks = given.length > 0 ? given : [nothing];
    const sent = this.#sentDictionaries.get(id) ?? [];
    const shared = sent.every((chunk, index) => index >= chunks.length || chunk === chunks[index]);
    for (let index = shared ? sent.length : 0; index < chunks.length; index++) {
      const chunk = chunks[index] as Data;
      this.addBatch(chunk.length, [layout], [chunk], [place]).dictionary = { id, isDelta: index > 0 };
      this.#sentDictionaries.set(id, chunks);
    }
  }
}

const nothing: Data = makeData({ type: new Null() });

function byteRange(
  array: ArrayBufferView | undefined,
  start: number,
  size: number,
  place: Place,
): Uint8Array {
  if (size === 0) return new Uint8Array(0);
  if (!array || !(start + size <= array.byteLength)) {
    place.refuse("its buffer is shorter than its length needs. Rebuild the column.");
  }
  return bytesOf(array).subarray(start, start + size);
}

/** Slicing leaves bitmaps whole and moves `offset`; every other buffer is already cut. */
function addBitmap(batch: Batch, bitmap: Uint8Array, offset: number, length: number, place: Place): void {
  const shift = offset & 7;
  const bits = byteRange(bitmap, offset >> 3, length === 0 ? 0 : Math.ceil((shift + length) / 8), place);
  batch.addBuffer(Math.ceil(length / 8), (bytes, _, at) => {
    for (let index = 0; 8 * index < length; index++) {
      const pair = (bits[index] as number) | ((bits[index + 1] ?? 0) << 8);
      bytes[at + index] = (pair >> shift) & ((1 << Math.min(8, length - 8 * index)) - 1);
    }
  });
}

/** Adds the offsets, moved to start at 0. Returns the start and length of what they span. */
function addOffsets(batch: Batch, { valueOffsets, length }: Data, width: number): [number, number] {
  const offsets: Int32Array | BigInt64Array = length === 0 ? new Int32Array(1) : valueOffsets;
  const first = Number(offsets[0]);
  batch.addBuffer(width * (length + 1), (_, view, at) => {
    for (let index = 0; index <= length; index++) {
      view.setInt32(at + width * index, Number(offsets[index]) - first, true);
      if (width === 8) view.setInt32(at + width * index + 4, 0, true);
    }
  });
  return [first, Number(offsets[length]) - first];
}

/** Adds a dense union's offsets, moved to start at 0 in each child. Returns the part of each child in use. */
function addUnionOffsets(batch: Batch, { typeIds, valueOffsets, length }: Data, layout: Layout) {
  const ranges = new Map(Array.from(parametersOf(layout.type).typeIds, (id) => [id, { first: 0, end: 0 }]));
  const offsets = new Int32Array(length);
  for (let index = 0; index < length; index++) {
    const range = ranges.get(typeIds[index]);
    if (!range) continue;
    // Offsets into one child never decrease, so its first is its least.
    if (range.end === 0) range.first = valueOffsets[index];
    range.end = valueOffsets[index] + 1;
    offsets[index] = valueOffsets[index] - range.first;
  }
  batch.addBytes(bytesOf(offsets));
  return [...ranges.values()];
}

/** A view is a length and up to 12 bytes inline, or a length, a prefix, a buffer number and an offset. */
function addViews(batch: Batch, data: Data, place: Place): void {
  const views = new Int32Array(new Uint8Array(byteRange(data.values, 0, 16 * data.length, place)).buffer);
  const parts: Uint8Array[] = [];
  let total = 0;
  for (let at = 0; at < views.length; at += 4) {
    if (!data.getValid(at / 4)) views.fill(0, at, at + 4);
    const size = views[at] as number;
    if (size <= 12) continue;
    parts.push(
      byteRange(data.variadicBuffers[views[at + 2] as number], views[at + 3] as number, size, place),
    );
    views.set([0, total], at + 2);
    total += size;
  }
  batch.addBytes(bytesOf(views));
  batch.addParts(parts);
  batch.variadic = [...(batch.variadic ?? []), 1];
}
