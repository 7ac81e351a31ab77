/** Locates each column of a batch, and checks that its buffers hold as much as its length claims. */
import { MetadataVersion } from "apache-arrow";
import { readSize } from "../format/flatbuffer.ts";
import { type Frame, type Located, pairSize } from "../format/frames.ts";
import type { Layout } from "../format/layout.ts";

/** Names ending in `At` are positions in the stream. */
export interface Column {
  layout: Layout;
  length: number;
  nulls: number;
  validityAt: number;
  offsetsAt: number;
  /** The values, a union's type ids, or the sizes of list views. */
  dataAt: number;
  dataSize: number;
  children: Column[];
  variadic: Uint8Array[] | undefined;
}

/** The batch must not be compressed. */
export function readColumns(stream: Located, frame: Frame, layouts: Layout[]): Column[] {
  const reader = new ColumnReader(stream, frame);
  const columns = layouts.map((layout) => reader.read(layout, frame.rows));
  for (const column of columns) if (column.length !== frame.rows) throw mismatch();
  if (!reader.isDone()) throw mismatch();
  return columns;
}

function mismatch(): Error {
  return new Error("a batch does not match its schema or its row count");
}

class ColumnReader {
  readonly #stream: Located;
  readonly #frame: Frame;
  readonly #nodesEnd: number;
  readonly #buffersEnd: number;
  #nodeAt: number;
  #bufferAt: number;
  #viewColumns = 0;
  /** The size of the buffer that was taken last. */
  #size = 0;

  constructor(stream: Located, frame: Frame) {
    this.#stream = stream;
    this.#frame = frame;
    this.#nodeAt = frame.nodesAt;
    this.#bufferAt = frame.buffersAt;
    this.#nodesEnd = frame.nodesAt + pairSize * frame.header.count(frame.nodesAt);
    this.#buffersEnd = frame.buffersAt + pairSize * frame.header.count(frame.buffersAt);
  }

  isDone(): boolean {
    return this.#nodeAt === this.#nodesEnd && this.#bufferAt === this.#buffersEnd;
  }

  read(layout: Layout, leastLength: number): Column {
    if (this.#nodeAt === this.#nodesEnd) throw mismatch();
    const { form, width } = layout;
    const length = readSize(this.#stream.view, this.#nodeAt);
    const nulls = form === "null" ? length : readSize(this.#stream.view, this.#nodeAt + 8);
    this.#nodeAt += pairSize;
    if (length < leastLength || length >= 2 ** 31 || nulls > length) throw mismatch();

    const column: Column = {
      layout,
      length,
      nulls,
      validityAt: 0,
      offsetsAt: 0,
      dataAt: 0,
      dataSize: 0,
      children: [],
      variadic: undefined,
    };
    if (form === "null") return column;
    if (form === "sparse" || form === "dense") {
      // Before Arrow 1.0, a union had nulls of its own.
      if (this.#frame.version < MetadataVersion.V5)
        column.validityAt = this.#take(nulls > 0 ? length / 8 : 0);
      this.#takeData(column, length);
    } else if (form !== "runs") column.validityAt = this.#take(nulls > 0 ? length / 8 : 0);

    let childLength = length;
    switch (form) {
      case "bits":
        this.#takeData(column, Math.ceil(length / 8));
        break;
      case "fixed":
        this.#takeData(column, length * width);
        break;
      case "bytes":
        this.#takeData(column, this.#takeOffsets(column));
        break;
      case "views":
        this.#takeData(column, length * width);
        column.variadic = this.#takeVariadic();
        break;
      case "list":
        childLength = this.#takeOffsets(column);
        break;
      case "list-view":
        column.offsetsAt = this.#take(length * width);
        this.#takeData(column, length * width);
        childLength = 0;
        break;
      case "runs":
        childLength = 0;
        break;
      case "fixed-list":
        childLength = length * width;
        break;
      case "dense":
        column.offsetsAt = this.#take(4 * length);
        childLength = 0;
        break;
    }
    for (const child of layout.children) column.children.push(this.read(child, childLength));
    return column;
  }

  #take(leastSize: number): number {
    if (this.#bufferAt === this.#buffersEnd) throw mismatch();
    const at = this.#frame.bodyAt + readSize(this.#stream.view, this.#bufferAt);
    this.#size = readSize(this.#stream.view, this.#bufferAt + 8);
    this.#bufferAt += pairSize;
    if (this.#size < leastSize) throw new Error("a buffer is shorter than its column");
    return at;
  }

  #takeData(column: Column, size: number): void {
    column.dataAt = this.#take(size);
    column.dataSize = size;
  }

  /** Returns the last offset. */
  #takeOffsets(column: Column): number {
    const { length, layout } = column;
    const { view } = this.#stream;
    const size = length === 0 ? 0 : (length + 1) * layout.width;
    const start = this.#take(size);
    column.offsetsAt = start;
    let last = 0;
    for (let at = start; at < start + size; at += layout.width) {
      const offset = layout.width === 4 ? view.getInt32(at, true) : readSize(view, at);
      if (offset < last) throw new Error("a column's offsets run backwards");
      last = offset;
    }
    return last;
  }

  #takeVariadic(): Uint8Array[] {
    const { header, variadicAt } = this.#frame;
    if (this.#viewColumns >= header.count(variadicAt)) throw mismatch();
    const buffers: Uint8Array[] = [];
    for (let left = header.size(variadicAt + 8 * this.#viewColumns++); left > 0; left--) {
      const at = this.#take(0);
      buffers.push(this.#stream.bytes.subarray(at, at + this.#size));
    }
    return buffers;
  }
}
