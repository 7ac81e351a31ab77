/** Writes rows of one type as an Arrow file or stream, a batch at a time. */
import { prefixSize } from "../format/frames.ts";
import type { RowType, TableRow, TypedColumn } from "../rows/row.ts";
import { RowWriter } from "../rows/write-rows.ts";
import { type Batch, padded, writeStream } from "../write/stream.ts";
import { tableSchema } from "../write/table-schema.ts";
import { type Block, FILE_MAGIC, fileEnding } from "./footer.ts";

const NOTHING = new Uint8Array(0);

/**
 * Yields the bytes in order. Every column must be typed, and its dictionaries must hold all the values that the rows
 * use, since a file has each dictionary once.
 */
export async function* writeArrowFile(
  layout: "file" | "stream",
  type: RowType,
  batches: AsyncIterable<TableRow[]>,
): AsyncGenerator<Uint8Array> {
  const columns = type.columns as TypedColumn[];
  const { bytes: schema, fields } = tableSchema(
    columns.map(({ field }) => field),
    type.metadata,
    undefined,
  );
  const name = layout === "file" ? Buffer.from(FILE_MAGIC.padEnd(padded(FILE_MAGIC.length), "\0")) : NOTHING;
  yield Buffer.concat([name, schema]);

  const blocks: Block[] = [];
  let at = name.length + schema.length;
  const encode = (batch: Batch): Uint8Array => {
    const bytes = writeStream(NOTHING, [batch]).subarray(0, -prefixSize);
    const { bodySize, dictionary } = batch;
    blocks.push({
      at,
      headerSize: bytes.length - bodySize,
      bodySize,
      isDictionary: dictionary !== undefined,
    });
    at += bytes.length;
    return bytes;
  };
  const writer = new RowWriter(type);
  for (const [index, column] of columns.entries()) writer.keepDictionaries(index, column);
  yield* writer.dictionaryBatches().map(encode);
  for await (const rows of batches) yield encode(writer.batchOf(rows).batch);
  yield writeStream(NOTHING, []);
  if (layout === "file") yield fileEnding(fields, type.metadata, blocks);
}
