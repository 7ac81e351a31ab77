/** Writes an Arrow IPC stream in one allocation: cached headers with lengths patched in, then the bodies. */
import { type DataType, Field, Message, Schema } from "apache-arrow";
import * as ipc from "apache-arrow/ipc/metadata/message";
import { HeadraceError } from "../../../graph/errors.ts";
import { Flatbuffer, messageFields } from "../format/flatbuffer.ts";
import { type Frame, marker, pairSize, prefixSize, readFrame } from "../format/frames.ts";
import { HeaderCache } from "../format/header-cache.ts";
import { writeTrueTypes } from "../format/substitute-types.ts";

/** Offsets inside a column are 32-bit. */
export const maxStreamSize = 2 ** 31 - 1;

/** Writes every byte of one buffer, starting at `at`. */
type Fill = (bytes: Buffer, view: DataView, at: number) => void;

/** The plan of one batch: sizes now and content later, so that content is copied only once. */
export class Batch {
  readonly rows: number;
  /** A length and a null count for each column, depth first. */
  readonly nodes: number[] = [];
  readonly sizes: number[] = [];
  readonly fills: (Fill | undefined)[] = [];
  bodySize = 0;
  variadic: number[] | undefined;
  dictionary: Frame["dictionary"];
  metadata: Map<string, string> | undefined;

  constructor(rows: number) {
    this.rows = rows;
  }

  addNode(length: number, nulls: number): void {
    this.nodes.push(length, nulls);
  }

  addBuffer(size: number, fill?: Fill): void {
    this.sizes.push(size);
    this.fills.push(fill);
    this.bodySize += padded(size);
  }

  addBytes(source: Uint8Array): void {
    this.addBuffer(source.length, (bytes, _, at) => bytes.set(source, at));
  }

  /** One buffer that holds all the parts, end to end. */
  addParts(parts: Uint8Array[]): void {
    const size = parts.reduce((total, part) => total + part.length, 0);
    this.addBuffer(size, (bytes, _, start) => {
      let at = start;
      for (const part of parts) {
        bytes.set(part, at);
        at += part.length;
      }
    });
  }

  addBits(length: number, isSet: (index: number) => boolean): void {
    this.addBuffer(Math.ceil(length / 8), (bytes, _, at) => {
      for (let first = 0; first < length; first += 8) {
        const count = Math.min(8, length - first);
        let byte = 0;
        for (let bit = 0; bit < count; bit++) if (isSet(first + bit)) byte |= 1 << bit;
        bytes[at + (first >> 3)] = byte;
      }
    });
  }
}

export function bytesOf(array: ArrayBufferView): Uint8Array {
  return array instanceof Uint8Array
    ? array
    : new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
}

/** Where a stream is written. The memory need not be cleared. */
export interface Allocator {
  allocate(size: number): Buffer;
}

export function writeStream(schema: Uint8Array, batches: Batch[], allocator?: Allocator): Uint8Array {
  let size = schema.length + prefixSize;
  for (const batch of batches) size += templateFor(batch).bytes.length + batch.bodySize;
  if (size > maxStreamSize) {
    throw new HeadraceError("invalid", "cannot send a value of 2 GiB or more. Send it in parts.");
  }

  const bytes = allocator ? allocator.allocate(size) : Buffer.allocUnsafe(size);
  const view = new DataView(bytes.buffer, bytes.byteOffset, size);
  bytes.set(schema);
  let at = schema.length;
  for (const batch of batches) at = writeBatch(batch, bytes, view, at);
  view.setInt32(at, marker, true);
  view.setInt32(at + 4, 0, true);
  return bytes;
}

/** Every number fits in the low half of its 64-bit slot, and the template's high halves are zero. */
function writeBatch(batch: Batch, bytes: Buffer, view: DataView, start: number): number {
  const { bytes: header, frame } = templateFor(batch);
  const { nodes, sizes, fills } = batch;
  bytes.set(header, start);
  view.setUint32(start + frame.rowsAt, batch.rows, true);
  view.setUint32(start + frame.bodySizeAt, batch.bodySize, true);
  for (let index = 0; index < nodes.length; index++) {
    view.setUint32(start + frame.nodesAt + 8 * index, nodes[index] as number, true);
  }

  const bodyAt = start + header.length;
  let at = bodyAt;
  for (let index = 0; index < sizes.length; index++) {
    const size = sizes[index] as number;
    const slot = start + frame.buffersAt + pairSize * index;
    view.setUint32(slot, at - bodyAt, true);
    view.setUint32(slot + 8, size, true);
    if (size === 0) continue;
    const end = at + padded(size);
    // The memory is not cleared, and padding must not carry what it held before.
    view.setFloat64(end - 8, 0);
    fills[index]?.(bytes, view, at);
    at = end;
  }
  return at;
}

const templates = new HeaderCache<number | string, { bytes: Uint8Array; frame: Frame }>();

function templateFor(batch: Batch) {
  const { nodes, sizes, variadic, dictionary, metadata } = batch;
  const counts = nodes.length + sizes.length * 2 ** 20;
  const key =
    variadic || dictionary || metadata
      ? JSON.stringify([counts, variadic, dictionary, [...(metadata ?? [])]])
      : counts;
  const cached = templates.get(key);
  if (cached) return cached;

  // A flatbuffer leaves out a field that is zero, so the row count and body size start as non-zero.
  const header = new ipc.RecordBatch(
    1,
    Array.from({ length: nodes.length / 2 }, () => new ipc.FieldNode(0, 0)),
    sizes.map(() => new ipc.BufferRegion(0, 0)),
    null,
    variadic,
    metadata,
  );
  const bytes = framed(
    Message.from(dictionary ? new ipc.DictionaryBatch(header, dictionary.id, dictionary.isDelta) : header, 8),
  );
  const frame = readFrame(new DataView(bytes.buffer), 0, bytes.length);
  return templates.add(key, { bytes, frame }, bytes.length);
}

export function schemaMessage(fields: Field[], metadata: Map<string, string>): Uint8Array {
  const bytes = framed(Message.from(new Schema(fields, metadata)));
  const header = new Flatbuffer(new DataView(bytes.buffer), prefixSize, bytes.length);
  writeTrueTypes(bytes, header, header.follow(header.field(header.root(), messageFields.header)), fields);
  return bytes;
}

/** A field for `schemaMessage` only. Arrow's writer drops an empty name unless it is given as bytes. */
export function wireField(name: string, type: DataType, nullable: boolean, metadata?: Map<string, string>) {
  return new Field(name || (new Uint8Array(0) as unknown as string), type, nullable, metadata);
}

function framed(message: Message): Uint8Array {
  const header = Message.encode(message);
  const bytes = new Uint8Array(prefixSize + padded(header.length));
  const view = new DataView(bytes.buffer);
  view.setInt32(0, marker, true);
  view.setInt32(4, bytes.length - prefixSize, true);
  bytes.set(header, prefixSize);
  return bytes;
}

/** Every part of a stream begins at a multiple of 8 bytes. */
export function padded(size: number): number {
  return Math.ceil(size / 8) * 8;
}
