/**
 * Small messages that queue up travel as one NATS message, or one frame. Its payload is still one Arrow stream: the schema
 * once, then each message's record batches. Its headers are the first message's, and lists for the rest.
 */
import { TRACEPARENT_LENGTH } from "../telemetry/context.ts";
import type { Chunk, Envelope } from "./protocol.ts";
import { formatHeaders, type Origin, parseChunk } from "./wire.ts";

const MAX_MESSAGES = 256;
const MAX_BYTES = 64 * 2 ** 10;
const MAX_MESSAGE_BYTES = 8 * 2 ** 10;
/** An Arrow stream opens with a marker and the schema's length, and closes with a marker and a zero. */
const MARKER_BYTES = 8;

type WholeMessage = Chunk & { bytes: Buffer; envelope: Envelope };
type Extras = [tracestate: string | null, metadata: string | null, baggage?: string];

export function isBatchable(chunk: Chunk): chunk is WholeMessage {
  const { bytes, size, envelope } = chunk;
  return (
    bytes.length === size && weightOf(chunk) <= MAX_MESSAGE_BYTES && !!envelope && Buffer.isBuffer(bytes)
  );
}

function weightOf({ size, envelope }: Chunk): number {
  if (!envelope) return size;
  const { metadata = "", tracestate = "", baggage = "", journey = "" } = envelope;
  return size + metadata.length + tracestate.length + baggage.length + journey.length;
}

export class Batch {
  readonly #prefix: string;
  readonly #first: WholeMessage;
  readonly #rest: WholeMessage[] = [];
  readonly #schemaBytes: number;
  #bytes: number;

  constructor(prefix: string, first: WholeMessage) {
    this.#prefix = prefix;
    this.#first = first;
    this.#schemaBytes = MARKER_BYTES + first.bytes.readUInt32LE(4);
    this.#bytes = weightOf(first);
  }

  /** Returns false if the message does not belong here. */
  add(message: WholeMessage): boolean {
    const first = this.#first;
    const schema = this.#schemaBytes;
    if (message.seq !== first.seq + this.#rest.length + 1 || message.size < schema) return false;
    if (this.#rest.length + 1 >= MAX_MESSAGES || this.#bytes >= MAX_BYTES) return false;
    if (first.bytes.compare(message.bytes, 0, schema, 0, schema) !== 0) return false;
    this.#rest.push(message);
    this.#bytes += weightOf(message) - schema;
    return true;
  }

  format(): { headers: string; payload: Uint8Array } {
    const [first, rest, schema] = [this.#first, this.#rest, this.#schemaBytes];
    const headers = formatHeaders(this.#prefix, first);
    if (rest.length === 0) return { headers, payload: first.bytes };

    const sizes = rest.map(({ size }) => size - schema - MARKER_BYTES);
    const payload = Buffer.allocUnsafe(sizes.reduce((sum, size) => sum + size, first.size));
    // Each message is copied whole, the last one first, so that the message before it overwrites its schema.
    let end = payload.length;
    const view = new DataView(payload.buffer, payload.byteOffset, payload.length);
    for (let index = rest.length - 1; index >= -1; index--) {
      const { bytes } = index < 0 ? first : (rest[index] as WholeMessage);
      // Its end marker in turn overwrites the start of the next message's batches, so those bytes are saved.
      const [low, high] = [view.getInt32(end - 8), view.getInt32(end - 4)];
      payload.set(bytes, end - bytes.length);
      if (end < payload.length) {
        view.setInt32(end - 8, low);
        view.setInt32(end - 4, high);
      }
      if (index >= 0) end -= sizes[index] as number;
    }

    const start = Math.round(first.envelope.sentAt * 1000);
    const times = rest.map(({ envelope }) => (Math.round(envelope.sentAt * 1000) - start) | 0);
    // The journeys come first, where earlier releases ignore what they do not know.
    let lists = rest.some(({ envelope }) => envelope.journey)
      ? `Hr-Batch-Journeys: ${rest.map(({ envelope }) => envelope.journey).join("/")}\r\n`
      : "";
    lists += `Hr-Batch-Sizes: ${sizes.join()}\r\nHr-Batch-Times: ${times.join()}\r\n`;
    lists += `Hr-Batch-Traces: ${rest.map(({ envelope }) => envelope.traceparent).join()}\r\n`;
    if (rest.some(({ envelope }) => envelope.tracestate ?? envelope.metadata ?? envelope.baggage)) {
      const extras = rest.map(
        ({ envelope: { tracestate = null, metadata = null, baggage } }): Extras =>
          baggage ? [tracestate, metadata, baggage] : [tracestate, metadata],
      );
      lists += `Hr-Batch-Extras: ${JSON.stringify(extras)}\r\n`;
    }
    return { headers: `${headers.slice(0, -2)}${lists}\r\n`, payload };
  }
}

const LISTS =
  /\r\n(?:Hr-Batch-Journeys: ([,;/0-9a-f]+)\r\n)?Hr-Batch-Sizes: ([\d,]+)\r\nHr-Batch-Times: ([-\d,]+)\r\nHr-Batch-Traces: ([-,0-9a-f]+)\r\n(?:Hr-Batch-Extras: ([ -~]+)\r\n)?\r\n$/;

/** The chunks of a NATS message or a batch, and where they are from. Undefined if it is malformed. */
export function parseChunks(
  headers: string,
  bytes: Uint8Array,
): { origin: Origin; chunks: Chunk[] } | undefined {
  const origin = parseChunk(headers, bytes);
  const chunks = origin && (isBatch(headers) ? splitBatch(headers, origin) : [origin]);
  return chunks && { origin, chunks };
}

export function isBatch(headers: string): boolean {
  return headers.includes("\r\nHr-Batch-Sizes: ");
}

/** Takes a batch apart, into messages that share one new buffer. Undefined if it is malformed. */
export function splitBatch(headers: string, batch: Chunk): Chunk[] | undefined {
  try {
    return split(LISTS.exec(headers) as string[], batch as WholeMessage);
  } catch {
    return undefined;
  }
}

function split(
  [, journeyList, sizeList, timeList, traces = "", extraList]: string[],
  { seq, bytes, envelope }: WholeMessage,
): Chunk[] {
  const sizes: number[] = JSON.parse(`[${sizeList}]`);
  const times: number[] = JSON.parse(`[${timeList}]`);
  const extras: Extras[] | undefined = extraList && JSON.parse(extraList);
  const journeys = journeyList?.split("/");
  const schema = bytes.subarray(0, MARKER_BYTES + bytes.readUInt32LE(4));
  const firstSize = sizes.reduce((left, size) => left - size, bytes.length - schema.length - MARKER_BYTES);
  const consistent =
    times.length === sizes.length && traces.length === sizes.length * (TRACEPARENT_LENGTH + 1) - 1;
  if (!consistent || firstSize < 0 || sizes.length >= MAX_MESSAGES || schema.length > MAX_MESSAGE_BYTES)
    throw new Error();

  // The batch is copied once, to the end of memory for all its messages, and each is then moved to its place.
  const all = Buffer.allocUnsafeSlow(bytes.length + sizes.length * (schema.length + MARKER_BYTES));
  const view = new DataView(all.buffer);
  let from = all.length - bytes.length + schema.length;
  let to = 0;
  all.set(bytes, all.length - bytes.length);
  return [firstSize, ...sizes].map((size, index) => {
    const own = all.subarray(to, to + schema.length + size + MARKER_BYTES);
    all.copyWithin(to + schema.length, from, from + size);
    own.set(schema);
    from += size;
    to += own.length;
    view.setInt32(to - 8, -1);
    view.setInt32(to - 4, 0);
    const traceAt = (index - 1) * (TRACEPARENT_LENGTH + 1);
    const ownEnvelope =
      index === 0
        ? envelope
        : {
            sentAt: envelope.sentAt + (times[index - 1] as number) / 1000,
            traceparent: traces.slice(traceAt, traceAt + TRACEPARENT_LENGTH),
            tracestate: headerText(extras?.[index - 1]?.[0]),
            baggage: headerText(extras?.[index - 1]?.[2]),
            metadata: headerText(extras?.[index - 1]?.[1]),
            journey: journeys?.[index - 1] || undefined,
          };
    return { seq: seq + index, offset: 0, size: own.length, bytes: own, envelope: ownEnvelope, owned: true };
  });
}

function headerText(text: string | null | undefined): string | undefined {
  if (text === null || text === undefined) return undefined;
  if (typeof text !== "string" || !/^[ -~]+$/.test(text)) throw new Error();
  return text;
}
