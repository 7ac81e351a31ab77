/** Splits an Arrow IPC stream into its messages, and checks that every length stays inside it. */
import { MessageHeader } from "apache-arrow";
import { Flatbuffer, messageFields, readSize } from "./flatbuffer.ts";

/** Each message opens with this marker and its header's length; a length of 0 ends the stream. */
export const marker = -1;
export const prefixSize = 8;
/** A column's length and null count, or a buffer's offset and size: two 64-bit numbers. */
export const pairSize = 16;

/** Field numbers from Arrow's Message.fbs. */
const batchFields = { rows: 0, nodes: 1, buffers: 2, compression: 3, variadic: 4 };
const dictionaryFields = { id: 0, batch: 1, isDelta: 2 };

/** A record batch or dictionary batch. Names ending in `At` are positions in the stream. */
export interface Frame {
  start: number;
  header: Flatbuffer;
  /** Of Arrow's format, as a `MetadataVersion`. */
  version: number;
  rows: number;
  rowsAt: number;
  nodesAt: number;
  buffersAt: number;
  variadicAt: number;
  bodyAt: number;
  bodySize: number;
  bodySizeAt: number;
  /** The number of the codec that its buffers are compressed with, if they are. */
  codec: number | undefined;
  dictionary: { id: number; isDelta: boolean } | undefined;
}

/** The memory that a frame's positions refer to. */
export interface Located {
  bytes: Uint8Array;
  view: DataView;
}

export interface Stream extends Located {
  schemaEnd: number;
  frames: Frame[];
}

export function splitStream(bytes: Uint8Array): Stream {
  const size = bytes.length;
  if (size === 0) throw new Error("it is empty");
  const view = new DataView(bytes.buffer, bytes.byteOffset, size);
  if (size >= 4 && view.getInt32(0, true) !== marker) throw new Error("it is not an Arrow IPC stream");

  const schemaEnd = headerEnd(view, size, 0);
  const schema = new Flatbuffer(view, prefixSize, schemaEnd);
  if (schemaEnd === prefixSize || typeOf(schema, schema.root()) !== MessageHeader.Schema) {
    throw new Error("it does not start with a schema");
  }

  const frames: Frame[] = [];
  for (let at = schemaEnd; ; ) {
    const end = headerEnd(view, size, at);
    if (end === at + prefixSize) {
      if (end < size) throw new Error("it has bytes after its end marker");
      return { bytes, view, schemaEnd, frames };
    }
    const frame = readFrame(view, at, end);
    at = end + frame.bodySize;
    if (at > size) throw new Error("it is cut short inside a batch");
    checkBuffers(view, frame);
    frames.push(frame);
  }
}

function headerEnd(view: DataView, size: number, at: number): number {
  if (at + prefixSize > size) throw new Error("it is cut short before its end marker");
  if (view.getInt32(at, true) !== marker) throw new Error(`no message starts at byte ${at}`);
  const end = at + prefixSize + view.getUint32(at + 4, true);
  if (end > size) throw new Error("it is cut short inside a message header");
  if (end % 8 !== 0) throw new Error("a message is not aligned to 8 bytes");
  return end;
}

function typeOf(header: Flatbuffer, message: number): MessageHeader {
  return header.byte(header.field(message, messageFields.type));
}

export function readFrame(view: DataView, start: number, bodyAt: number): Frame {
  const header = new Flatbuffer(view, start + prefixSize, bodyAt);
  const message = header.root();
  const type = typeOf(header, message);
  let batch = header.follow(header.field(message, messageFields.header));
  let dictionary: Frame["dictionary"];
  if (type === MessageHeader.DictionaryBatch) {
    dictionary = {
      id: header.size(header.field(batch, dictionaryFields.id)),
      isDelta: header.byte(header.field(batch, dictionaryFields.isDelta)) !== 0,
    };
    batch = header.follow(header.field(batch, dictionaryFields.batch));
  } else if (type !== MessageHeader.RecordBatch) {
    throw new Error(`the message at byte ${start} is not a batch`);
  }
  const rowsAt = header.field(batch, batchFields.rows);
  const bodySizeAt = header.field(message, messageFields.bodySize);
  const compression = header.field(batch, batchFields.compression);
  return {
    start,
    header,
    version: header.byte(header.field(message, messageFields.version)),
    rows: header.size(rowsAt),
    rowsAt,
    nodesAt: header.vector(batch, batchFields.nodes, pairSize),
    buffersAt: header.vector(batch, batchFields.buffers, pairSize),
    variadicAt: header.vector(batch, batchFields.variadic, 8),
    bodyAt,
    bodySize: header.size(bodySizeAt),
    bodySizeAt,
    codec: compression === 0 ? undefined : header.byte(header.field(header.follow(compression), 0)),
    dictionary,
  };
}

/** Throws unless every buffer lies inside the batch's body. */
export function checkBuffers(view: DataView, frame: Frame): void {
  if (frame.rows >= 2 ** 31) throw new Error("a batch claims 2^31 rows or more");
  const end = frame.buffersAt + frame.header.count(frame.buffersAt) * pairSize;
  for (let at = frame.buffersAt; at < end; at += pairSize) {
    const offset = readSize(view, at);
    if (offset + readSize(view, at + 8) > frame.bodySize) throw new Error("a buffer lies outside its batch");
    if (offset % 8 !== 0) throw new Error("a buffer is not aligned to 8 bytes");
  }
}
