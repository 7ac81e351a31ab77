/** The edge protocol as frames on a direct link. docs/internals/direct-link.md describes them. */
import { formatMicroseconds } from "../../system/clock.ts";
import type { Frame } from "../frames.ts";
import { type Chunk, type Envelope, MAX_MESSAGE_BYTES } from "../protocol.ts";

/** The places of a `message` frame's fields. A `post` in a program's journal has the same from `sentAt` on. */
export const FIELD = {
  token: 1,
  seq: 2,
  sentAt: 3,
  traceparent: 4,
  tracestate: 5,
  baggage: 6,
  journey: 7,
  metadata: 8,
  size: 9,
  segment: 10,
  serial: 11,
} as const;

const TRACEPARENT = /^[-0-9a-f]{55}$/;
const PRINTABLE = /^[ -~]*$/;
const JOURNEY = /^[,;0-9a-f]*$/;
const SEGMENT_NAME = /^\d{1,16}\/\d{1,16}$/;

/** The head of a chunk's frame. `memoryFolder` is the dataflow's folder in shared memory. */
export function formatChunk(token: string, chunk: Chunk, memoryFolder: string | undefined): string {
  const { seq, offset, size, bytes, envelope, notice } = chunk;
  if (!envelope) return `more\0${token}\0${seq}\0${offset}\0${size}\0`;
  const { sentAt, traceparent, tracestate = "", baggage = "", journey = "", metadata = "" } = envelope;
  const place = notice
    ? `${size}\0${memoryFolder}/${notice.name}\0${notice.serial}`
    : `${bytes.length === size ? "" : size}\0\0`;
  return `message\0${token}\0${seq}\0${formatMicroseconds(sentAt)}\0${traceparent}\0${tracestate}\0${baggage}\0${journey}\0${metadata}\0${place}\0`;
}

/** Undefined unless it is a well-formed `message` or `more`. */
export function parseChunk(frame: Required<Frame>, memoryFolder: string | undefined): Chunk | undefined {
  const { fields, body: bytes } = frame;
  const isFirst = fields[0] === "message";
  const seq = Number(fields[FIELD.seq]);
  const offset = isFirst ? 0 : Number(fields[3]);
  const size = Number(fields[isFirst ? FIELD.size : 4] || bytes.length);
  if (!isCount(seq) || !isCount(offset) || !isCount(size)) return undefined;
  if (size > MAX_MESSAGE_BYTES || offset + bytes.length > size) return undefined;
  if (!isFirst)
    return fields[0] === "more" && offset > 0 ? { seq, offset, size, bytes, envelope: undefined } : undefined;

  const envelope = parseEnvelope(fields);
  const path = fields[FIELD.segment];
  if (!path) return envelope && { seq, offset, size, bytes, envelope, owned: bytes.length === size };
  const name = path.slice((memoryFolder?.length ?? 0) + 1);
  const serial = Number(fields[FIELD.serial]);
  if (path !== `${memoryFolder}/${name}` || !SEGMENT_NAME.test(name) || !isCount(serial)) return undefined;
  return envelope && { seq, offset, size, bytes, envelope, notice: { name, serial } };
}

/** Undefined if a value could not go on in a NATS header. */
export function parseEnvelope(fields: string[]): Envelope | undefined {
  const sentAt = Number(fields[FIELD.sentAt]);
  const traceparent = fields[FIELD.traceparent] ?? "";
  const tracestate = fields[FIELD.tracestate] || undefined;
  const baggage = fields[FIELD.baggage] || undefined;
  const journey = fields[FIELD.journey] || undefined;
  const metadata = fields[FIELD.metadata] || undefined;
  const isSound =
    isCount(sentAt) &&
    TRACEPARENT.test(traceparent) &&
    (!tracestate || PRINTABLE.test(tracestate)) &&
    (!baggage || PRINTABLE.test(baggage)) &&
    (!journey || JOURNEY.test(journey)) &&
    (!metadata || PRINTABLE.test(metadata));
  return isSound ? { sentAt: sentAt / 1000, traceparent, tracestate, baggage, metadata, journey } : undefined;
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
