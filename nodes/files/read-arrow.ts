/** Reads Arrow's file and stream formats, a record batch at a time. */

import { type FileHandle, open } from "node:fs/promises";
import { RecordBatchReader, type Vector } from "apache-arrow";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { plainValue } from "./arrow-values.ts";
import { rowsOf } from "./columnar.ts";
import { badInput, chooseColumns, type Reading, type Rows } from "./reading.ts";

const FILE_MAGIC = "ARROW1";
const STREAM_END = "\xff\xff\xff\xff\0\0\0\0";

export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const { file } = reading;
  const warn = (message: string) => reading.warn(`${file}: ${message}`);
  const handle = await open(file);
  try {
    const reader = await openReader(file, handle);
    const present = reader.schema.fields.map(({ name }) => name);
    const names = chooseColumns(reading, present);
    const twice = names.find((name) => present.indexOf(name) !== present.lastIndexOf(name));
    if (twice !== undefined)
      throw badInput(
        file,
        `two columns are called ${quote(twice)}. Rename one, or leave them out of "columns".`,
      );
    let start = 0;
    for await (const batch of reader) {
      const columns = names.map((name) => {
        const vector = batch.getChild(name) as Vector;
        return { name, at: (index: number) => plainValue(vector.get(index), vector.type, warn) };
      });
      yield* rowsOf({ start, length: batch.numRows, columns }, reading);
      start += batch.numRows;
    }
  } catch (error) {
    if (error instanceof HeadraceError || !/compress|codec/i.test(messageOf(error))) throw error;
    throw badInput(
      file,
      'its batches are compressed. Save it with compression="uncompressed", or as Parquet.',
    );
  } finally {
    await handle.close();
  }
}

async function openReader(file: string, handle: FileHandle) {
  const { size } = await handle.stat();
  const { buffer } = await handle.read(Buffer.alloc(8), 0, 8, Math.max(0, size - 8));
  const end = buffer.toString("latin1");
  // Arrow would read a stream that is cut between two batches as if it were whole.
  if (!end.endsWith(FILE_MAGIC) && end !== STREAM_END)
    throw badInput(file, "it does not end as Arrow data does. Was it cut short, or has it another format?");
  const reader = await (end === STREAM_END
    ? RecordBatchReader.from(handle.createReadStream({ start: 0, autoClose: false }))
    : RecordBatchReader.from(handle));
  return await reader.open();
}
