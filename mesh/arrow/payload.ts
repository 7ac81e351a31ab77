/** A received message's bytes, decoded only when, and only as far as, somebody asks. */
import type { Table } from "apache-arrow";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { decompress } from "./compression/decompress.ts";
import { type Stream, splitStream } from "./format/frames.ts";
import { isTypedArrayKind, type Kind } from "./format/kinds.ts";
import { hasForm } from "./format/layout.ts";
import { readColumns } from "./read/columns.ts";
import { type KnownSchema, readSchema } from "./read/schema.ts";
import { readTable } from "./read/table.ts";
import { typedArray } from "./read/values.ts";
import { Repeat } from "./repeated-headers.ts";
import { type Converter, defaultConverter } from "./rows/convert.ts";
import { withoutStandIns } from "./rows/plain-layouts.ts";
import { readRows, vectorItems } from "./rows/read-rows.ts";
import { parseKindOfRows, type RowType, type TableRow } from "./rows/row.ts";
import { encodeRowsAs } from "./rows/write-rows.ts";

let last: Repeat | undefined;

/** A value that is an Arrow stream already. Sending it takes the bytes over. */
export class Encoded {
  readonly bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }
}

/** Tables and typed arrays are views on `bytes`, so those must belong to this receiver alone. */
export class Payload {
  readonly bytes: Uint8Array;
  readonly #converter: Converter;
  #stream: Stream | undefined;
  #table: Table | undefined;
  #value: unknown;
  #plain: unknown;
  #repeat: Repeat | undefined;

  /** `converter` makes the `value` of a message of rows, and warns of what that cannot hold. */
  constructor(bytes: Uint8Array, converter = defaultConverter) {
    this.bytes = bytes;
    this.#converter = converter;
  }

  /** Says what is wrong with the framing, if anything. It reads headers only, and never throws. */
  check(): string | undefined {
    if (this.#repeats()) return undefined;
    try {
      this.#split();
      return undefined;
    } catch (error) {
      return `the payload is malformed: ${messageOf(error)}`;
    }
  }

  get table(): Table {
    this.#table ??= reading(() => this.#readTable());
    return this.#table;
  }

  /** The same kind of thing that was sent; null for an empty message; the table when no kind is recorded. */
  get value(): unknown {
    const { plain } = this;
    if (plain !== undefined) return plain;
    this.#value ??= reading(() => this.#readArrow());
    return this.#value;
  }

  /** The message as plain JavaScript data. Undefined if it holds Arrow data, whose columns have types of their own. */
  get plain(): unknown {
    if (this.#plain === undefined) this.#plain = reading(() => this.#readPlain());
    return this.#plain;
  }

  /** An array's items, a table's rows, or else the one value. What comes from Arrow data is a `TableRow`. */
  get records(): readonly unknown[] {
    const { plain } = this;
    if (plain !== undefined) return Array.isArray(plain) ? plain : [plain];
    const { type, rows } = this.tableRows();
    return this.schema.kind === "vector" && type.columns.length === 1 ? vectorItems(rows) : rows;
  }

  /** How many `records` it has, read from the headers. It never throws: a message that cannot be read counts as one. */
  get recordCount(): number {
    if (this.#repeats()) return 1;
    try {
      const { kind } = readSchema(this.#split());
      return kind === "empty" || isTypedArrayKind(kind) ? 1 : this.rows;
    } catch {
      return 1;
    }
  }

  /** Read from the batch headers, so it also works for columns that this library cannot decode. */
  get rows(): number {
    return reading(() =>
      this.#split().frames.reduce((rows, frame) => rows + (frame.dictionary ? 0 : frame.rows), 0),
    );
  }

  get schema(): KnownSchema {
    return reading(() => readSchema(this.#split()));
  }

  /** The first `limit` rows of its table, whatever its kind, and their type. */
  tableRows(limit?: number): { type: RowType; rows: TableRow[] } {
    return reading(() => readRows(this.#split(), this.schema, limit));
  }

  /** Encodes some of its `tableRows` as a message of the same kind, or as a table if that kind cannot be divided. */
  encodePart(type: RowType, rows: TableRow[]): Uint8Array {
    const { kind = "" } = this.schema;
    const divisible = /^(?:records|array|vector|rows:.*|items:.*)$/.test(kind);
    return encodeRowsAs(divisible ? (kind as Kind) : undefined, type, rows);
  }

  #split(): Stream {
    // Typed arrays cannot be laid over unaligned bytes.
    this.#stream ??= splitStream(this.bytes.byteOffset % 8 === 0 ? this.bytes : new Uint8Array(this.bytes));
    return this.#stream;
  }

  #repeats(): Repeat | undefined {
    if (!this.#repeat && !this.#stream && last?.matches(this.bytes)) this.#repeat = last;
    return this.#repeat;
  }

  #readTable(): Table {
    const { schema } = this;
    if (hasForm(schema.layouts, "runs", "list-view"))
      return new Payload(withoutStandIns(this.tableRows())).table;
    return readTable(this.#split(), schema);
  }

  #readPlain(): unknown {
    const repeat = this.#repeats();
    if (repeat) return typedArray(repeat.kind, this.bytes, repeat.header.length, 0, repeat.length);
    const stream = this.#split();
    const { kind, layouts, readValue } = readSchema(stream);
    if (kind === "empty" && layouts.length === 0) return null;
    const only = stream.frames[0];
    if (!readValue || !only || stream.frames.length > 1 || only.dictionary) return undefined;
    const [source, frame] = decompress(stream, only);
    const value = readValue(source, readColumns(source, frame, layouts), frame.rows);
    // With no body before the items, the header says all that has been checked.
    if (value !== undefined && isTypedArrayKind(kind)) {
      const known = Repeat.of(stream.bytes, kind, value as NodeJS.TypedArray);
      last = known?.header.length === frame.bodyAt ? known : undefined;
    }
    return value;
  }

  #readArrow(): unknown {
    const { kind, fields } = this.schema;
    if (parseKindOfRows(kind, fields.length)) return this.tableRows().rows.map(this.#converter.record);
    const { table } = this;
    if (kind === "vector" && table.numCols === 1) return table.getChildAt(0);
    if (kind === "batch" && table.batches.length === 1) return table.batches[0];
    return table;
  }
}

function reading<Result>(read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw unreadable(error);
  }
}

function unreadable(error: unknown): HeadraceError {
  if (error instanceof HeadraceError) return error;
  return new HeadraceError("invalid", `cannot read the payload: ${messageOf(error)}`, { cause: error });
}
