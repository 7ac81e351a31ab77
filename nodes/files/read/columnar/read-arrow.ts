/** Reads Arrow's file and stream formats, a record batch at a time. */
import { open } from "node:fs/promises";
import { type ArrowFile, openArrowFile } from "../../../../mesh/arrow/file/read-file.ts";
import { BatchReader } from "../../../../mesh/arrow/rows/read-rows.ts";
import { RowType, type TypedColumn } from "../../../../mesh/arrow/rows/row.ts";
import type { Reading, Rows } from "../options.ts";
import { type ColumnarFile, holdsLongCounts, readColumnar } from "./read-columnar.ts";

/** The rows of an Arrow file of either layout. */
export async function* read(reading: Reading): AsyncGenerator<Rows> {
  const handle = await open(reading.file);
  try {
    yield* readColumnar(asColumnar(await openArrowFile(handle)), reading);
  } finally {
    await handle.close();
  }
}

function asColumnar(file: ArrowFile): ColumnarFile {
  // A file is a table, even if it was saved from a message of another kind.
  const schema = { ...file.schema, kind: undefined };
  const { columns } = new BatchReader(schema).type;
  return {
    names: columns.map(({ name }) => name),
    mayBeWide: (position) => holdsLongCounts(columns[position] as TypedColumn),
    async *slabs(positions, from) {
      const reader = new BatchReader(schema);
      const chosen = <Item>(all: readonly Item[]): Item[] =>
        positions.map((position) => all[position] as Item);
      let end = 0;
      for await (const [source, frame] of file.messages()) {
        const start = end;
        if (!frame.dictionary) end += frame.rows;
        const batch = frame.dictionary || end > from ? reader.read(source, frame) : undefined;
        if (!batch) continue;
        const type = new RowType(chosen(batch.type.columns), schema.metadata);
        yield {
          type,
          start,
          length: batch.length,
          readers: chosen(batch.readers),
          release: () => reader.release(),
        };
      }
    },
  };
}
