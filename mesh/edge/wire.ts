/** The edge protocol as NATS messages: chunks as headers and a payload. Probes and acks are JSON, on a direct link too. */
import { formatMicroseconds } from "../system/clock.ts";
import { type Ack, type Chunk, MAX_MESSAGE_BYTES, type Probe } from "./protocol.ts";

/** Which attempt of which replica of the producer a stream comes from. */
export interface Origin {
  replica: number;
  epoch: number;
}

/** The lines that every chunk from `origin` begins with. */
export function headerPrefix({ replica, epoch }: Origin): string {
  return `NATS/1.0\r\n${replica ? `Hr-Replica: ${replica}\r\n` : ""}Hr-Epoch: ${epoch}\r\nHr-Seq: `;
}

/** Every value is printable ASCII already. */
export function formatHeaders(prefix: string, { seq, offset, size, bytes, envelope }: Chunk): string {
  let text = `${prefix}${seq}\r\n`;
  if (bytes.length !== size) text += `Hr-Offset: ${offset}\r\nHr-Size: ${size}\r\n`;
  if (envelope) {
    text += `Hr-Time: ${formatMicroseconds(envelope.sentAt)}\r\ntraceparent: ${envelope.traceparent}\r\n`;
    if (envelope.tracestate) text += `tracestate: ${envelope.tracestate}\r\n`;
    if (envelope.metadata) text += `Hr-Metadata: ${envelope.metadata}\r\n`;
    // These come last, where earlier releases ignore what they do not know.
    if (envelope.baggage) text += `baggage: ${envelope.baggage}\r\n`;
    if (envelope.journey) text += `Hr-Journey: ${envelope.journey}\r\n`;
  }
  return `${text}\r\n`;
}

/** Ends the headers of a message that is published only because somebody subscribes. It is no part of any edge. */
const UNREAD = "Hr-Unread: 1\r\n\r\n";

export function markUnread(headers: string): string {
  return headers.slice(0, -2) + UNREAD;
}

export function isUnread(headers: string): boolean {
  return headers.endsWith(UNREAD);
}

const WHOLE = "(\\d{1,16})\\r\\n";
const TEXT = "([ -~]+)\\r\\n";
const HEADERS = new RegExp(
  `^NATS/1\\.0\\r\\n(?:Hr-Replica: ${WHOLE})?Hr-Epoch: ${WHOLE}Hr-Seq: ${WHOLE}(?:Hr-Offset: ${WHOLE}Hr-Size: ${WHOLE})?` +
    `(?:Hr-Time: ${WHOLE}traceparent: ([-,0-9a-f]{55})\\r\\n` +
    `(?:tracestate: ${TEXT})?(?:Hr-Metadata: ${TEXT})?(?:baggage: ${TEXT})?` +
    `(?:Hr-Journey: ([,;0-9a-f]+)\\r\\n)?)?`,
);

/** Undefined if malformed. Headers come in the order written above; any that follow them are ignored. */
export function parseChunk(headers: string, bytes: Uint8Array): (Chunk & Origin) | undefined {
  const match = HEADERS.exec(headers);
  if (!match) return undefined;
  const traceparent = match[7];
  const offset = Number(match[4] ?? 0);
  const size = Number(match[5] ?? bytes.length);
  if (size > MAX_MESSAGE_BYTES || offset + bytes.length > size) return undefined;
  if ((offset === 0) !== (traceparent !== undefined)) return undefined;
  return {
    replica: Number(match[1] ?? 0),
    epoch: Number(match[2]),
    seq: Number(match[3]),
    offset,
    size,
    bytes,
    envelope: traceparent
      ? {
          sentAt: Number(match[6]) / 1000,
          traceparent,
          tracestate: match[8],
          baggage: match[10],
          metadata: match[9],
          journey: match[11],
        }
      : undefined,
  };
}

/** What a probe says of its stream. */
export interface StreamInfo extends Origin {
  /** How many replicas the producer has. */
  replicas: number;
  /** The epoch in which the stream began. */
  lineage: number;
  generation: number;
  /** Whether the dataflow is stopping, as far as the producer knows. */
  stopping: boolean;
  failed: boolean;
  /** The producer's machine, if it can open direct links. */
  linksOn?: string;
}

const MAX_REPLICAS = 4096;

export function formatProbe(probe: Probe & StreamInfo): Uint8Array {
  return Buffer.from(JSON.stringify(probe));
}

export function parseProbe(bytes: Buffer): (Probe & StreamInfo) | undefined {
  const numbers = [
    "replica",
    "replicas",
    "epoch",
    "lineage",
    "generation",
    "id",
    "sent",
    "settled",
    "delivered",
  ] as const;
  const probe = parse<Probe & StreamInfo>(bytes, numbers, ["closed", "cutOver", "stopping", "failed"]);
  if (!probe || Math.max(probe.replica, probe.replicas) > MAX_REPLICAS) return undefined;
  return probe.delivered <= probe.settled && probe.settled <= probe.sent ? probe : undefined;
}

/** `to` is the producer's epoch. */
export function formatAck(ack: Ack, to: number, generation: number): Uint8Array {
  return Buffer.from(JSON.stringify({ to, generation, ...ack }));
}

type AddressedAck = Ack & { to: number; generation: number };

export function parseAck(bytes: Buffer): AddressedAck | undefined {
  const numbers = [
    "to",
    "generation",
    "epoch",
    "probe",
    "received",
    "partial",
    "settled",
    "delivered",
    "limit",
  ] as const;
  const ack = parse<AddressedAck>(bytes, numbers, ["stalled", "closed", "left"]);
  const { socket, token, program = socket } = ack?.link ?? { socket: "none", token: "none" };
  return [ack?.machine ?? "none", socket, token, program].every(isName) ? ack : undefined;
}

/** It is safe in a subject, a frame and a path. */
function isName(value: unknown): boolean {
  return typeof value === "string" && /^[\w=-]{1,2000}$/.test(value);
}

/** Checked by hand, so that a node's process does not have to load zod. */
function parse<T extends { records?: number }>(
  bytes: Buffer,
  numbers: readonly (keyof T)[],
  flags: readonly (keyof T)[],
): T | undefined {
  try {
    const value: T = JSON.parse(bytes.toString("latin1"));
    const valid =
      numbers.every((key) => isCount(value[key])) &&
      isCount(value.records ?? 0) &&
      flags.every((key) => typeof value[key] === "boolean");
    return valid ? value : undefined;
  } catch {
    return undefined;
  }
}

function isCount(value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
