/** Reads Parquet, holding the chosen columns of one row group at a time. */

import { setFlagsFromString } from "node:v8";
import { asyncBufferFromFile, parquetMetadataAsync, parquetScan, parquetSchema } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { quote } from "../../graph/problems.ts";
import { rowsOf, type Slab } from "./columnar.ts";
import { chooseColumns, type Reading, type Rows } from "./reading.ts";

export async function* read(reading: Reading): AsyncGenerator<Rows> {
  // A row group lives long enough to reach the old generation, which V8 by default lets grow to four times
  // what is alive before it collects. That holds on to half a dozen spent groups, and saves no time.
  setFlagsFromString("--heap-growing-percent=25");
  const file = await asyncBufferFromFile(reading.file);
  const metadata = await parquetMetadataAsync(file);
  const fields = parquetSchema(metadata).children.map(({ element }) => element);
  const names = chooseColumns(
    reading,
    fields.map(({ name }) => name),
  );
  for (const { name, precision = 0 } of fields) {
    if (precision > 15 && names.includes(name))
      reading.warn(`${reading.file}: decimals in column ${quote(name)} are rounded past 15 digits.`);
  }
  const dateFrom = (perMillisecond: bigint) => (time: bigint) => {
    if (time % perMillisecond !== 0n) reading.warn(`${reading.file}: times are cut to whole milliseconds.`);
    return new Date(Number(time / perMillisecond));
  };
  const parsers = {
    timestampFromMicroseconds: dateFrom(1000n),
    timestampFromNanoseconds: dateFrom(1_000_000n),
  };
  // Without `utf8: false`, binary columns would be decoded as text, and damaged.
  const scan = await parquetScan({ file, metadata, columns: names, compressors, parsers, utf8: false });
  for (const { rowStart, rowEnd } of scan.ranges) {
    if (rowEnd <= reading.from) continue;
    const columns: Slab["columns"] = [];
    for (const name of names) {
      const values = await scan.readColumn({ column: name, rowStart, rowEnd });
      columns.push({ name, at: (index) => values[index] });
    }
    yield* rowsOf({ start: rowStart, length: rowEnd - rowStart, columns }, reading);
  }
}
