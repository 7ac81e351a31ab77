/**
 * Writes Arrow's file and stream formats. The schema comes first in both, but is known only after the last record. So
 * the partial file is a series of parts, each a length and an Arrow stream with a schema of its own. A part of plain
 * records begins with the specimen, and a part of a table's rows has their column types.
 */
import { open } from "node:fs/promises";
import { quote } from "../../../graph/problems.ts";
import { encode } from "../../../mesh/arrow/encode.ts";
import { writeArrowFile } from "../../../mesh/arrow/file/write-file.ts";
import { Payload } from "../../../mesh/arrow/payload.ts";
import { RowType, TableRow } from "../../../mesh/arrow/rows/row.ts";
import { encodeRows } from "../../../mesh/arrow/rows/write-rows.ts";
import type { Row } from "../read/options.ts";
import { FileSchema } from "./file-schema.ts";
import { asRow, type Progress, type WriteParams, type Writer } from "./options.ts";
import { merge, withoutBuffers } from "./sample-record.ts";

const LENGTH_BYTES = 4;
const BATCH_BYTES = 2 ** 20;
/** Run ends of 16 bits can number this many rows. */
const BATCH_ROWS = 2 ** 15 - 1;

/** Its notes are the specimen of all plain values so far. */
export const writer: Writer<Row> = {
  keepsTypes: true,
  append({ records, type }, { notes = {} }) {
    const rows = type ? (records as TableRow[]) : [];
    const plain = (type ? rows.map(plainFieldsOf) : records.map(asRow)).map(withoutBuffers);
    // With the specimen among them, a field whose type has changed is refused now, and not at the end.
    const withSpecimen = encode([notes, ...plain]);
    const twice = type?.columns.find(({ name }, index) => type.indexOf(name) !== index);
    if (twice) throw new Error(`two columns are called ${quote(twice.name)}. Rename one.`);
    const stream = type ? encodeRows(type, rows) : withSpecimen;
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(stream.length);
    return { data: Buffer.concat([length, stream]), notes: plain.reduce<unknown>(merge, notes) as Row };
  },
  finish: assemble,
};

function plainFieldsOf({ type, cells }: TableRow): Row {
  return Object.fromEntries(
    type.columns.flatMap(({ name, style }, index) => (style === "plain" ? [[name, cells[index]]] : [])),
  );
}

async function* assemble(
  progress: Progress<Row>,
  { columns = [] }: WriteParams,
  warn: (message: string) => void,
): AsyncGenerator<Uint8Array> {
  const schema = new FileSchema(progress.notes ?? {}, warn);
  if (progress.bytes === 0) schema.add(plainType(columns));
  for await (const part of readBack(progress)) schema.add(typeOf(part));
  if (schema.needsValues)
    for await (const part of readBack(progress)) for (const row of rowsOf(part)) schema.addValues(row);
  const { type, fit } = schema.finish();
  yield* writeArrowFile(progress.format === "arrow" ? "file" : "stream", type, batchesOf(progress, fit));
}

async function* batchesOf(progress: Progress, fit: (row: TableRow) => TableRow): AsyncGenerator<TableRow[]> {
  let rows: TableRow[] = [];
  let size = 0;
  for await (const part of readBack(progress)) {
    for (const row of rowsOf(part)) if (rows.push(fit(row)) === BATCH_ROWS) yield rows.splice(0);
    size += part.bytes.length;
    if (size < BATCH_BYTES || rows.length === 0) continue;
    yield rows;
    [rows, size] = [[], 0];
  }
  if (rows.length > 0) yield rows;
}

function plainType(names: string[]): RowType {
  return new RowType(names.map((name) => ({ name, style: "plain" })));
}

function typeOf(part: Payload): RowType {
  const { kind, fields } = part.schema;
  return kind === "records" ? plainType(fields.map(({ name }) => name)) : part.tableRows(0).type;
}

function rowsOf(part: Payload): TableRow[] {
  if (part.schema.kind !== "records") return part.tableRows().rows;
  const type = typeOf(part);
  const records = (part.value as Row[]).slice(1);
  return records.map(
    (record) =>
      new TableRow(
        type,
        type.columns.map(({ name }) => record[name]),
      ),
  );
}

async function* readBack({ partial, bytes }: Progress): AsyncGenerator<Payload> {
  const handle = await open(partial);
  const read = async (at: number, length: number) =>
    (await handle.read(Buffer.alloc(length), 0, length, at)).buffer;
  try {
    for (let at = 0; at < bytes; ) {
      const length = (await read(at, LENGTH_BYTES)).readUInt32LE();
      yield new Payload(await read(at + LENGTH_BYTES, length));
      at += LENGTH_BYTES + length;
    }
  } finally {
    await handle.close();
  }
}
