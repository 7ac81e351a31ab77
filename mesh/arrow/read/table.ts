/** Builds an Arrow table whose buffers are views on the payload. */
import { Data, type Field, makeData, RecordBatch, Schema, Struct, Table, Vector } from "apache-arrow";
import { decompress } from "../compression/decompress.ts";
import { messageFields } from "../format/flatbuffer.ts";
import type { Located, Stream } from "../format/frames.ts";
import { dictionaryLayout, parametersOf } from "../format/layout.ts";
import { type Column, readColumns } from "./columns.ts";
import { HeaderWalker, type KnownSchema } from "./schema.ts";

export function readTable(stream: Stream, known: KnownSchema): Table {
  // Copies, because the receiver may edit its table's metadata while the cached schema lives on.
  const fields = known.fields.map((field): Field => field.clone({ metadata: new Map(field.metadata) }));
  const schema = new Schema(fields, new Map(known.metadata));
  const dictionaries = new Map<number, Vector>();
  const batches: RecordBatch[] = [];

  for (const stored of stream.frames) {
    const [source, frame] = decompress(stream, stored);
    const layouts = frame.dictionary ? [dictionaryLayout(known.layouts, frame.dictionary.id)] : known.layouts;
    const children = readColumns(source, frame, layouts).map((column) =>
      dataOf(source, column, dictionaries),
    );
    if (frame.dictionary) {
      const { id, isDelta } = frame.dictionary;
      const earlier = isDelta ? (dictionaries.get(id)?.data ?? []) : [];
      dictionaries.set(id, new Vector([...earlier, ...children]).memoize());
      continue;
    }
    const { header, rows } = frame;
    const metadata = new HeaderWalker(header, source.bytes).metadata(header.root(), messageFields.metadata);
    batches.push(batchOf(schema, rows, children, metadata));
  }
  if (batches.length === 0) {
    // Some of a table's methods, such as `slice`, fail when it has no batch.
    const children = fields.map(({ type }) => makeData({ type }));
    batches.push(batchOf(schema, 0, children, new Map()));
  }
  return new Table(schema, batches);
}

/** Goes around the constructor, which merges fields by name: slow for many, and wrong when two share one. */
function batchOf(schema: Schema, rows: number, children: Data[], metadata: Map<string, string>): RecordBatch {
  const data = new Data(new Struct(schema.fields), 0, rows, 0, undefined, children);
  return Object.assign(new RecordBatch(noFields, noData, metadata), { schema, data });
}

const noFields = new Schema([]);
const noData = makeData({ type: new Struct([]), length: 0 });

function dataOf(stream: Located, column: Column, dictionaries: Map<number, Vector>): Data {
  const { layout, length, nulls } = column;
  const { form, width, type } = layout;
  if (form === "null") return new Data(type, 0, length, length);
  const memory = stream.bytes.buffer as ArrayBuffer;
  const start = stream.bytes.byteOffset;
  const view = (Elements: typeof Uint8Array, at: number, size: number) =>
    new Elements(memory, start + at, size / Elements.BYTES_PER_ELEMENT);

  const isUnion = form === "sparse" || form === "dense";
  const Offsets = (width === 8 ? BigInt64Array : Int32Array) as unknown as typeof Uint8Array;
  let offsets: Uint8Array | undefined;
  if (form === "dense") offsets = view(Offsets, column.offsetsAt, 4 * length);
  else if (form === "bytes" || form === "list") {
    offsets = length === 0 ? new Offsets(1) : view(Offsets, column.offsetsAt, width * (length + 1));
  }
  const { ArrayType } = layout.dictionary ? parametersOf(type).indices : type;
  const data = column.dataAt === 0 ? undefined : view(ArrayType, column.dataAt, column.dataSize);
  const validity = view(Uint8Array, column.validityAt, nulls > 0 ? Math.ceil(length / 8) : 0);
  const buffers = isUnion ? [offsets, undefined, undefined, data] : [offsets, data, validity];

  let dictionary: Vector | undefined;
  if (layout.dictionary) {
    dictionary = dictionaries.get(layout.dictionary.id);
    if (!dictionary && nulls < length) throw new Error("a column's dictionary is missing");
    dictionary ??= new Vector([makeData({ type: layout.dictionary.values.type })]);
  }
  const children = column.children.map((child) => dataOf(stream, child, dictionaries));
  return new Data(type, 0, length, nulls, buffers as never, children, dictionary, column.variadic);
}
