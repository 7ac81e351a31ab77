/**
 * Writes Arrow's file and stream formats. The schema comes first in both, but is known only after the last
 * record, so the partial file holds each message as a length and an Arrow stream with a schema of its own.
 */
import { open } from "node:fs/promises";
import {
  AsyncByteQueue,
  RecordBatchFileWriter,
  RecordBatchStreamWriter,
  tableFromIPC,
  util,
} from "apache-arrow";
import { encode } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { blankRow, isRow, type Row } from "./reading.ts";
import { asRow, fieldOf, type Progress, type WriteParams, type Writer } from "./writing.ts";

const LENGTH_BYTES = 4;
const BATCH_BYTES = 2 ** 20;

/** Its notes are one made-up row that has a value in every field that any record has had one in. */
export const writer: Writer<Row> = {
  append(records, { notes = {} }) {
    const rows = records.map((record) => withoutBuffers(asRow(record)));
    // With the specimen among them, a field whose type has changed is refused now, and not at the end.
    const stream = encode([notes, ...rows]);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(stream.length);
    return { data: Buffer.concat([length, stream]), notes: rows.reduce<unknown>(merge, notes) as Row };
  },
  finish: assemble,
};

function merge(specimen: unknown, value: unknown): unknown {
  if (Array.isArray(value)) return [value.reduce(merge, (specimen as unknown[] | null)?.[0] ?? null)];
  if (isRow(value)) {
    const known = isRow(specimen) ? specimen : {};
    const merged = Object.keys(value).map((name) => [name, merge(fieldOf(known, name), value[name])]);
    return { ...known, ...Object.fromEntries(merged) };
  }
  // These decide between signed and unsigned.
  if (typeof value === "bigint" && (value < 0n || value >= 2n ** 63n)) return value;
  if (ArrayBuffer.isView(value)) return specimen ?? (value as Uint8Array).slice(0, 0);
  return specimen ?? (typeof value === "string" ? "" : (value ?? null));
}

/** A `Buffer` in a saved specimen would come back as a `Uint8Array`, which counts as another type. */
function withoutBuffers(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return new Uint8Array(value.buffer, value.byteOffset, value.length);
  if (Array.isArray(value)) return value.map(withoutBuffers);
  if (!isRow(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, withoutBuffers(field)]));
}

/** Lets what Arrow has written be taken away after each batch. */
class Collector extends AsyncByteQueue {
  readonly chunks: Uint8Array[] = [];

  override write(chunk: Uint8Array): void {
    this.chunks.push(chunk);
  }
}

async function* assemble(progress: Progress<Row>, { columns = [] }: WriteParams): AsyncGenerator<Uint8Array> {
  const specimen = progress.notes ?? blankRow(columns);
  const arrow = progress.format === "arrow" ? new RecordBatchFileWriter() : new RecordBatchStreamWriter();
  const { schema } = tableFromIPC(encode([specimen]));
  schema.metadata.clear();
  const output = new Collector();
  arrow.reset(output, schema);
  for await (const rows of readBack(progress)) {
    // The specimen gives the batch its schema. Encoding the slice leaves no trace of it.
    const table = tableFromIPC(encode(tableFromIPC(encode([specimen, ...rows])).slice(1)));
    // Arrow would end the file here, without a word.
    if (!util.compareSchemas(table.schema, schema))
      throw new Error("a field has both negative integers and ones past 63 bits. Make them strings.");
    for (const batch of table.batches) arrow.write(batch);
    yield Buffer.concat(output.chunks.splice(0));
  }
  arrow.close();
  yield Buffer.concat(output.chunks);
}

async function* readBack({ partial, bytes }: Progress): AsyncGenerator<unknown[]> {
  const handle = await open(partial);
  const read = async (at: number, length: number) =>
    (await handle.read(Buffer.alloc(length), 0, length, at)).buffer;
  try {
    let rows: unknown[] = [];
    for (let at = 0, batchStart = 0; at < bytes; ) {
      const length = (await read(at, LENGTH_BYTES)).readUInt32LE();
      const records = new Payload(await read(at + LENGTH_BYTES, length)).value as unknown[];
      for (const record of records.slice(1)) rows.push(record);
      at += LENGTH_BYTES + length;
      if (at < bytes && at - batchStart < BATCH_BYTES) continue;
      yield rows;
      rows = [];
      batchStart = at;
    }
  } finally {
    await handle.close();
  }
}
