/**
 * The rows of a recording's Arrow stream. Each message is a record batch of its own, so a truncated file loses only
 * the last.
 */
import { Binary, Field, Int32, Int64, TimestampMicrosecond, Utf8 } from "apache-arrow";
import { type Frame, pairSize } from "../../mesh/arrow/format/frames.ts";
import { Batch, bytesOf } from "../../mesh/arrow/write/stream.ts";
import type { Recorded } from "../../mesh/protocol/inspect/topics.ts";

export const MESSAGES_FILE = "messages.arrows";

/** A message in a file. Its payload stays there until it is asked for. */
export interface Row extends Omit<Recorded, "body"> {
  size: number;
  body(): Uint8Array;
}

export const fields = [
  new Field("output", new Utf8()),
  new Field("replica", new Int32()),
  new Field("epoch", new Int32()),
  new Field("seq", new Int64()),
  new Field("time", new TimestampMicrosecond("UTC")),
  new Field("metadata", new Utf8()),
  new Field("traceparent", new Utf8()),
  new Field("payload", new Binary()),
];

/** Where each column's buffers begin: its validity, its offsets if its values vary in size, and its values. */
const BUFFERS = {
  output: 0,
  replica: 3,
  epoch: 5,
  seq: 7,
  time: 9,
  metadata: 11,
  traceparent: 14,
  payload: 17,
  end: 20,
};
const NO_METADATA = "{}";

export function batchOf(message: Recorded): Batch {
  const batch = new Batch(1);
  const column = (...buffers: ArrayBufferView[]): void => {
    batch.addNode(1, 0);
    batch.addBuffer(0);
    for (const buffer of buffers) batch.addBytes(bytesOf(buffer));
  };
  const varying = (bytes: Uint8Array): void => column(Int32Array.of(0, bytes.length), bytes);
  varying(Buffer.from(message.output));
  column(Int32Array.of(message.replica));
  column(Int32Array.of(message.epoch));
  column(BigInt64Array.of(BigInt(message.seq)));
  column(BigInt64Array.of(BigInt(Math.round(message.sentAt * 1000))));
  varying(Buffer.from(message.metadata ?? NO_METADATA));
  varying(Buffer.from(message.traceparent));
  varying(message.body);
  return batch;
}

/** `header` is the view that `frame` describes, and `read` gives bytes of the batch's body. Throws at damage. */
export function* rowsOf(
  header: DataView,
  frame: Frame,
  read: (at: number, size: number) => Buffer,
): Generator<Row> {
  if (frame.dictionary || frame.codec !== undefined || frame.header.count(frame.buffersAt) !== BUFFERS.end)
    throw new Error("a batch is compressed, or has other columns");
  const locate = (buffer: number, at: number, size: number): [at: number, size: number] => {
    const slot = frame.buffersAt + buffer * pairSize;
    const start = Number(header.getBigUint64(slot, true));
    const length = Number(header.getBigUint64(slot + 8, true));
    if (size < 0 || at + size > length || start + length > frame.bodySize)
      throw new Error("a value lies outside its batch");
    return [start + at, size];
  };
  for (let row = 0; row < frame.rows; row++) {
    const fixed = (column: number, width: number) => read(...locate(column + 1, row * width, width));
    const extent = (column: number) => {
      const offsets = read(...locate(column + 1, row * 4, 8));
      return locate(column + 2, offsets.readUInt32LE(0), offsets.readUInt32LE(4) - offsets.readUInt32LE(0));
    };
    const text = (column: number) => read(...extent(column)).toString();
    const output = text(BUFFERS.output);
    const metadata = text(BUFFERS.metadata);
    // It goes into a header as it is.
    if (metadata.length > 2 ** 16 || /[^ -~]/.test(metadata))
      throw new Error("a message's metadata is not ASCII JSON of up to 64 KiB");
    const payload = extent(BUFFERS.payload);
    yield {
      output,
      replica: fixed(BUFFERS.replica, 4).readInt32LE(),
      epoch: fixed(BUFFERS.epoch, 4).readInt32LE(),
      seq: Number(fixed(BUFFERS.seq, 8).readBigInt64LE()),
      sentAt: Number(fixed(BUFFERS.time, 8).readBigInt64LE()) / 1000,
      metadata: metadata === NO_METADATA || metadata === "" ? undefined : metadata,
      traceparent: text(BUFFERS.traceparent),
      size: payload[1],
      body: () => read(...payload),
    };
  }
}
