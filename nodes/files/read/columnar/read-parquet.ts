/** Reads Parquet, holding the chosen columns of one row group at a time. */

import { setFlagsFromString } from "node:v8";
import {
  type AsyncBuffer,
  asyncBufferFromFile,
  type FileMetaData,
  parquetMetadataAsync,
  parquetScan,
  parquetSchema,
  type SchemaElement,
  type SchemaTree,
} from "hyparquet";
import { wkbToGeojson } from "hyparquet/src/wkb.js";
import { compressors } from "hyparquet-compressors";
import { messageOf } from "../../../../graph/errors.ts";
import { quote } from "../../../../graph/problems.ts";
import { parseJson } from "../../../../graph/text/exact-json.ts";
import { bufferOf, decodeText } from "../../../../mesh/arrow/read/values.ts";
import { columnOf, type RowColumn, RowType } from "../../../../mesh/arrow/rows/row.ts";
import type { Reading, Rows } from "../options.ts";
import { ARROW_SCHEMA, restoredField, savedFields } from "./parquet-arrow-schema.ts";
import { type Int96Unit, isText, mapField } from "./parquet-types.ts";
import { type ColumnarFile, holdsLongCounts, readColumnar, type Slab } from "./read-columnar.ts";

/** Annotations whose values the library makes into objects. A column that has one is read as plain data. */
const DOCUMENTS = ["JSON", "VARIANT", "GEOMETRY", "GEOGRAPHY"];

/** How a file with an encrypted footer ends. */
const ENCRYPTED = "PARE";

/** The rows of a Parquet file. */
export async function* read(reading: Reading): AsyncGenerator<Rows> {
  // A row group attempts long enough to reach the old generation, which V8 by default lets grow to four times
  // what is alive before it collects. That holds on to half a dozen spent groups, and saves no time.
  setFlagsFromString("--heap-growing-percent=25");
  const file = await asyncBufferFromFile(reading.file);
  const ending = Buffer.from(await file.slice(Math.max(0, file.byteLength - ENCRYPTED.length)));
  if (ending.toString("latin1") === ENCRYPTED) throw new Error("it is encrypted. Save a copy that is not.");
  const metadata = await parquetMetadataAsync(file);
  yield* readColumnar(new ParquetFile(file, metadata, reading), reading);
}

class ParquetFile implements ColumnarFile {
  readonly names: string[];
  readonly #file: AsyncBuffer;
  readonly #metadata: FileMetaData;
  readonly #reading: Reading;
  readonly #columns: SchemaTree[];
  readonly #pairs: Map<string, string>;

  constructor(file: AsyncBuffer, metadata: FileMetaData, reading: Reading) {
    this.#file = file;
    this.#metadata = metadata;
    this.#reading = reading;
    this.#columns = parquetSchema(metadata).children;
    this.names = this.#columns.map(({ element }) => element.name);
    this.#pairs = new Map(metadata.key_value_metadata?.map(({ key, value = "" }) => [key, value]));
  }

  /** The statistics of the row groups usually rule it out. */
  readonly mayBeWide = (position: number): boolean => {
    const node = this.#columns[position] as SchemaTree;
    if (
      node.element.type !== "INT64" ||
      !holdsLongCounts(columnOf(mapField(node, "nanoseconds").field, "file"))
    )
      return false;
    return this.#metadata.row_groups.some(({ columns }) => {
      const chunk = columns.find(({ meta_data }) => meta_data?.path_in_schema[0] === node.element.name);
      const { min_value: least, max_value: most } = chunk?.meta_data?.statistics ?? {};
      const fits = Number.isSafeInteger(Number(least)) && Number.isSafeInteger(Number(most));
      return !fits || Number(least) > Number(most);
    });
  };

  async *slabs(positions: number[], from: number): AsyncGenerator<Slab> {
    const saved = savedFields(this.#pairs.get(ARROW_SCHEMA));
    const parts: { column: RowColumn; read: (start: number, end: number) => Promise<unknown[]> }[] = [];
    for (const position of positions) {
      const node = this.#columns[position] as SchemaTree;
      const { name } = node.element;
      parts.push(
        await inColumn(name, async () => {
          if (elementsOf(node).some(isDocument))
            return { column: { name, style: "plain" }, read: await this.#documentReader(node) };
          const { field, toCell } = mapField(node, await this.#int96Unit(node));
          const read = await this.#storedReader(node);
          const column = columnOf(restoredField(field, saved[position]), "file");
          return { column, read: async (start, end) => Array.from(await read(start, end), toCell) };
        }),
      );
    }
    const metadata = new Map([...this.#pairs].filter(([key]) => key !== ARROW_SCHEMA));
    const type = new RowType(
      parts.map(({ column }) => column),
      metadata,
    );
    for (const [start, end] of this.#ranges()) {
      if (end <= from) continue;
      const readers: Slab["readers"] = [];
      for (const { column, read } of parts) {
        const cells = await inColumn(column.name, async () => {
          const all = await read(start, end);
          if (all.length !== end - start)
            throw new Error(`a row group of ${end - start} rows has ${all.length} values`);
          return all;
        });
        readers.push((index) => cells[index]);
      }
      yield { type, start, length: end - start, readers };
    }
  }

  *#ranges(): Generator<[start: number, end: number]> {
    let start = 0;
    for (const { num_rows } of this.#metadata.row_groups) {
      const end = start + Number(num_rows);
      if (end > start) yield [start, end];
      start = end;
    }
  }

  async #int96Unit(node: SchemaTree): Promise<Int96Unit> {
    if (!elementsOf(node).some(({ type }) => type === "INT96")) return "nanoseconds";
    let fits = true;
    const read = await this.#storedReader(node, (nanoseconds) => {
      fits &&= BigInt.asIntN(64, nanoseconds) === nanoseconds;
    });
    for (const [start, end] of this.#ranges()) await read(start, end);
    return fits ? "nanoseconds" : "microseconds";
  }

  /** Reads a column's values as they are stored, by showing the library a file that has that column alone, unannotated. */
  async #storedReader(node: SchemaTree, onInt96?: (nanoseconds: bigint) => void) {
    const parsers = {
      stringFromBytes: (bytes: Uint8Array) => bytes && textOf(bytes),
      timestampFromNanoseconds(nanoseconds: bigint) {
        onInt96?.(nanoseconds);
        return nanoseconds;
      },
    };
    return this.#reader(unannotated(this.#metadata, node), "0", parsers);
  }

  async #documentReader(node: SchemaTree) {
    const { name } = node.element;
    const warn = (loss: string): void =>
      this.#reading.warn(`${this.#reading.file}: in column ${quote(name)}, ${loss}.`);
    if (elementsOf(node).some(({ precision = 0 }) => precision > 15))
      warn("decimals are rounded past 15 digits");
    const dateFrom = (perMillisecond: bigint) => (time: bigint) => {
      if (time % perMillisecond !== 0n) warn("times are cut to whole milliseconds");
      return new Date(Number(time / perMillisecond));
    };
    const parsers = {
      jsonFromBytes: (bytes: Uint8Array) => bytes && parseJson(textOf(bytes)),
      geometryFromBytes: geometryOf,
      geographyFromBytes: geometryOf,
      timestampFromMicroseconds: dateFrom(1000n),
      timestampFromNanoseconds: dateFrom(1_000_000n),
    };
    const read = await this.#reader(this.#metadata, name, parsers);
    return async (start: number, end: number) => Array.from(await read(start, end), (value) => value ?? null);
  }

  async #reader(metadata: FileMetaData, column: string, parsers: object) {
    // Without `utf8: false`, binary columns would be decoded as text, and damaged.
    const scan = await parquetScan({
      file: this.#file,
      metadata,
      columns: [column],
      compressors,
      parsers,
      utf8: false,
    });
    return (rowStart: number, rowEnd: number): Promise<ArrayLike<unknown>> =>
      scan.readColumn({ column, rowStart, rowEnd });
  }
}

/** GeoJSON would take a measure for an altitude. Well-known binary adds 2000 or 3000 to the type of such a geometry. */
function geometryOf(bytes: Uint8Array | undefined): unknown {
  if (!bytes) return null;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (view.getUint32(1, bytes[0] === 1) >= 2000)
    throw new Error("a geometry has measures, which GeoJSON lacks");
  return wkbToGeojson({ view, offset: 0 });
}

function textOf(bytes: Uint8Array): string {
  return decodeText(bufferOf(bytes), 0, bytes.length);
}

function elementsOf({ element, children }: SchemaTree): SchemaElement[] {
  return [element, ...children.flatMap(elementsOf)];
}

function isDocument({ logical_type, converted_type }: SchemaElement): boolean {
  return DOCUMENTS.includes(logical_type?.type ?? converted_type ?? "");
}

/** The metadata of a file with only this column. Its fields are named by their positions, and only text is annotated. */
function unannotated(metadata: FileMetaData, column: SchemaTree): FileMetaData {
  const schema: SchemaElement[] = [{ name: "schema", num_children: 1 }];
  const leaves: string[][] = [];
  const add = ({ element, children }: SchemaTree, path: string[]): void => {
    const converted_type = isText(element) ? "UTF8" : undefined;
    schema.push({ ...element, name: path.at(-1) as string, converted_type, logical_type: undefined });
    if (element.type) leaves.push(path);
    for (const [index, child] of children.entries()) add(child, [...path, String(index)]);
  };
  add(column, ["0"]);
  const row_groups = metadata.row_groups.map((group) => {
    const own = group.columns.filter(({ meta_data }) => meta_data?.path_in_schema[0] === column.element.name);
    if (own.some(({ crypto_metadata }) => crypto_metadata)) throw new Error("the values are encrypted");
    if (own.length !== leaves.length) throw new Error("some values are missing");
    const columns = own.map((chunk, index) => ({
      ...chunk,
      meta_data: chunk.meta_data && { ...chunk.meta_data, path_in_schema: leaves[index] as string[] },
    }));
    return { ...group, columns };
  });
  return { ...metadata, schema, row_groups };
}

async function inColumn<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw new Error(`in column ${quote(name)}, ${messageOf(error)}`);
  }
}
