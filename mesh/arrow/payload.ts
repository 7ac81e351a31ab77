/** A received message's bytes, decoded only when, and only as far as, somebody asks. */
import type { Table } from "apache-arrow";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { type Stream, splitStream } from "./frames.ts";
import { isTypedArrayKind } from "./kinds.ts";
import { readColumns } from "./read-columns.ts";
import { readSchema } from "./read-schema.ts";
import { readTable } from "./read-table.ts";
import { typedArray } from "./read-values.ts";
import { Repeat } from "./repeats.ts";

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
  #stream: Stream | undefined;
  #table: Table | undefined;
  #value: unknown;
  #repeat: Repeat | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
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
    try {
      this.#table ??= readTable(this.#split(), readSchema(this.#split()));
      return this.#table;
    } catch (error) {
      throw unreadable(error);
    }
  }

  /** The same kind of thing that was sent; null for an empty message; the table when no kind is recorded. */
  get value(): unknown {
    try {
      if (this.#value === undefined) this.#value = this.#readValue();
      return this.#value;
    } catch (error) {
      throw unreadable(error);
    }
  }

  /** Read from the batch headers, so it also works for columns that this library cannot decode. */
  get rows(): number {
    try {
      return this.#split().frames.reduce((rows, frame) => rows + (frame.dictionary ? 0 : frame.rows), 0);
    } catch (error) {
      throw unreadable(error);
    }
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

  #readValue(): unknown {
    const repeat = this.#repeats();
    if (repeat) return typedArray(repeat.kind, this.bytes, repeat.header.length, 0, repeat.length);
    const stream = this.#split();
    const { kind, layouts, readValue } = readSchema(stream);
    if (kind === "empty" && layouts.length === 0) return null;
    const frame = stream.frames[0];
    if (readValue && frame && stream.frames.length === 1 && !frame.dictionary) {
      const value = readValue(stream, readColumns(stream, frame, layouts), frame.rows);
      // With no body before the items, the header says all that has been checked.
      if (value !== undefined && isTypedArrayKind(kind)) {
        const known = Repeat.of(stream.bytes, kind, value as NodeJS.TypedArray);
        last = known?.header.length === frame.bodyAt ? known : undefined;
      }
      if (value !== undefined) return value;
    }
    const { table } = this;
    if (kind === "vector" && table.numCols === 1) return table.getChildAt(0);
    if (kind === "batch" && table.batches.length === 1) return table.batches[0];
    return table;
  }
}

function unreadable(error: unknown): HeadraceError {
  if (error instanceof HeadraceError) return error;
  return new HeadraceError("invalid", `cannot read the payload: ${messageOf(error)}`, { cause: error });
}
