/**
 * The times of a process's latest messages that were not sampled, from which their spans can still be made.
 *
 * An entry is a few numbers, so writing one allocates nothing. The two ends of an edge never exchange span ids for
 * such messages: each derives the id of a send from what both know of it.
 */
import { createHash } from "node:crypto";
import { randomId, TRACE_ID_AT, type TraceContext } from "./context.ts";
import {
  arrivalSpans,
  creditSpan,
  endSpan,
  processSpan,
  sendSpan,
  spanAt,
  type TakenMessage,
  type TracedInput,
  type TracedOutput,
} from "./hop-spans.ts";
import type { KeepReason } from "./keep-request.ts";
import type { RingSnapshot, Span } from "./span.ts";

const ENTRIES = 32_768;
const SNAPSHOT_ENTRIES = 8192;
/** How many kept traces are remembered, for the messages of them that are still to come. */
const MAX_KEPT = 1024;
const LOW_BITS = 2 ** 13 - 1;

/** The places of an entry's numbers. */
const [START, END, SERIAL, AWAITS, BYTES, PART, SEQ, SENT, ARRIVED, PRODUCER] = [
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9,
];
const WIDTH = 10;

/** A trace that begins anew on a cycle has the arrival in the old trace, and the handling in the new one. */
export const HOP_PARTS = { whole: 0, arrival: 1, handling: 2 } as const;
type HopPart = (typeof HOP_PARTS)[keyof typeof HOP_PARTS];

/** A timer's input is only a name. */
type Port = TracedOutput | TracedInput | string;

/** Numbers the handling of an event within its process, so that its sends can name it. 0 is none. */
type Serial = number;

/**
 * A number that stands for a trace, from the first 8 digits of its id, which begins at `at`. It is never 0. Reading
 * digits is much of what an entry costs. With these, one request in 100,000 finds another trace's entry in a full ring.
 */
function traceKey(text: string, at: number): number {
  let key = 0;
  for (let index = at; index < at + 8; index++) {
    const code = text.charCodeAt(index);
    key = (key << 4) | ((code & 15) + (code >> 6) * 9);
  }
  return key || 1;
}

export class TimingRing {
  readonly #replica: number;
  readonly #record: (span: Span) => void;
  readonly #salt: string;
  /** Each entry's `traceKey`, or 0 if it is empty. */
  readonly #keys: Int32Array;
  readonly #values: Float64Array;
  readonly #ports: Port[];
  readonly #kept = new Map<number, { traceId: string; reason: KeepReason }>();
  /** How many of those keys end in each pattern of bits. It spares nearly every message a look into the map. */
  readonly #keptByLowBits = new Uint16Array(LOW_BITS + 1);
  #next = 0;

  /** With a `snapshot`, it stands in for the ring of a process that has ended. */
  constructor(replica: number, record: (span: Span) => void, snapshot?: RingSnapshot) {
    this.#replica = replica;
    this.#record = record;
    this.#salt = snapshot?.salt ?? randomId(16);
    this.#keys = snapshot ? Int32Array.from(snapshot.keys) : new Int32Array(ENTRIES);
    this.#values = snapshot ? numbersOf(snapshot.values) : new Float64Array(ENTRIES * WIDTH);
    this.#ports = snapshot?.portOfEntry.map((index) => snapshot.ports[index] ?? "") ?? [];
  }

  addSend(
    { traceparent }: TraceContext,
    output: TracedOutput,
    start: number,
    leftAt: number,
    under: Serial,
    readers: number,
    bytes: number,
  ): void {
    const at = this.#write(output, start, leftAt, under, readers);
    this.#values[at + BYTES] = bytes;
    this.#advance(traceparent);
  }

  addTick(
    { traceparent }: TraceContext,
    input: string,
    start: number,
    end: number,
    serial: Serial,
    sends: number,
  ): void {
    this.#write(input, start, end, serial, sends);
    this.#advance(traceparent);
  }

  /** An `error` shows only if the trace is kept already. */
  addHop(
    { traceparent }: TraceContext,
    part: HopPart,
    input: TracedInput,
    message: TakenMessage & { producer: number },
    end: number,
    serial: Serial,
    sends: number,
    error: unknown,
  ): void {
    const at = this.#write(input, message.takenAt, end, serial, sends);
    const values = this.#values;
    values[at + PART] = part;
    values[at + BYTES] = message.bytes;
    values[at + SEQ] = message.seq;
    values[at + SENT] = message.sentAt;
    values[at + ARRIVED] = message.arrivedAt;
    values[at + PRODUCER] = message.producer;
    this.#advance(traceparent, error);
  }

  /** The id that the handling of an event gets, if its trace is kept. */
  spanIdOf(traceId: string, serial: Serial): string {
    return derivedId(traceId, this.#salt, serial);
  }

  /** The id that a send gets, if its trace is kept. */
  sendIdOf(traceId: string, { name }: TracedOutput, sentAt: number): string {
    return sendId(traceId, name, this.#replica, sentAt);
  }

  isKept({ traceparent }: Pick<TraceContext, "traceparent">): boolean {
    const kept = this.#kept.get(traceKey(traceparent, TRACE_ID_AT));
    return kept !== undefined && traceparent.startsWith(kept.traceId, TRACE_ID_AT);
  }

  /** Records the spans of what it holds of a trace, and of all that is added to that later. */
  keep(traceId: string, reason: KeepReason): void {
    const key = traceKey(traceId, 0);
    if (this.#kept.has(key)) return;
    this.#kept.set(key, { traceId, reason });
    this.#count(key, 1);
    if (this.#kept.size > MAX_KEPT) {
      const [oldest = 0] = this.#kept.keys();
      this.#kept.delete(oldest);
      this.#count(oldest, -1);
    }
    for (let slot = this.#keys.indexOf(key); slot >= 0; slot = this.#keys.indexOf(key, slot + 1))
      this.#emit(slot, key);
  }

  /** Takes out the latest entries, for a process that is ending while its messages travel on. */
  takeSnapshot(): RingSnapshot | undefined {
    const slots = Array.from(
      { length: SNAPSHOT_ENTRIES },
      (_, back) => (this.#next + ENTRIES - 1 - back) % ENTRIES,
    )
      .filter((slot) => this.#keys[slot] !== 0)
      .reverse();
    if (slots.length === 0) return undefined;
    const keys = slots.map((slot) => this.#keys[slot] as number);
    const values = new Float64Array(slots.length * WIDTH);
    for (const [index, slot] of slots.entries())
      values.set(this.#values.subarray(slot * WIDTH, (slot + 1) * WIDTH), index * WIDTH);
    const portOfSlot = slots.map((slot) => this.#ports[slot] as Port);
    const ports = new Map([...new Set(portOfSlot)].map((port, index) => [port, index]));
    this.#keys.fill(0);
    return {
      salt: this.#salt,
      keys,
      values: Buffer.from(values.buffer).toString("base64"),
      ports: [...ports.keys()].map(plainPort),
      portOfEntry: portOfSlot.map((port) => ports.get(port) as number),
    };
  }

  #count(key: number, change: number): void {
    this.#keptByLowBits[key & LOW_BITS] = (this.#keptByLowBits[key & LOW_BITS] ?? 0) + change;
  }

  /** Returns where the entry's numbers begin. */
  #write(port: Port, start: number, end: number, serial: Serial, awaits: number) {
    const slot = this.#next;
    const values = this.#values;
    const at = slot * WIDTH;
    this.#ports[slot] = port;
    values[at + START] = start;
    values[at + END] = end;
    values[at + SERIAL] = serial;
    values[at + AWAITS] = awaits;
    return at;
  }

  #advance(traceparent: string, error?: unknown): void {
    const slot = this.#next;
    const key = traceKey(traceparent, TRACE_ID_AT);
    this.#keys[slot] = key;
    this.#next = slot + 1 < ENTRIES ? slot + 1 : 0;
    if (this.#keptByLowBits[key & LOW_BITS] !== 0 && this.isKept({ traceparent }))
      this.#emit(slot, key, error);
  }

  #emit(slot: number, key: number, error?: unknown): void {
    const { traceId, reason } = this.#kept.get(key) as { traceId: string; reason: KeepReason };
    this.#keys[slot] = 0;
    for (const span of this.#spansOf(slot, traceId, error))
      this.#record({ ...span, attributes: { ...span.attributes, "headrace.kept": reason } });
  }

  #spansOf(slot: number, traceId: string, error: unknown): Span[] {
    const read = (place: number): number => this.#values[slot * WIDTH + place] ?? 0;
    const [part, start, end, awaits, bytes] = [read(PART), read(START), read(END), read(AWAITS), read(BYTES)];
    const eventId = read(SERIAL) > 0 ? this.spanIdOf(traceId, read(SERIAL)) : undefined;
    const port = this.#ports[slot];
    if (port === undefined) return [];
    if (typeof port === "string") {
      const tick = spanAt({ traceId, spanId: eventId ?? randomId(16) }, `tick ${port}`, start);
      return [endSpan(tick, end, awaits)];
    }
    if ("name" in port) {
      const spanId = this.sendIdOf(traceId, port, end);
      const send = sendSpan({ traceId, spanId, parentId: eventId }, port, bytes, start);
      send.assembly = { awaits, awaited: eventId !== undefined };
      return [creditSpan(send, port, end), endSpan(send, end, awaits)];
    }
    const message = { seq: read(SEQ), bytes, sentAt: read(SENT), arrivedAt: read(ARRIVED), takenAt: start };
    const { node, output } = port.spec.from;
    const parentId = sendId(traceId, `${node}/${output}`, read(PRODUCER), message.sentAt);
    const arrival =
      part === HOP_PARTS.handling
        ? []
        : arrivalSpans({ traceId, spanId: randomId(16), parentId }, port, message, part === HOP_PARTS.whole);
    if (part === HOP_PARTS.arrival) return arrival;
    const place = { traceId, spanId: eventId ?? randomId(16), parentId: arrival[0]?.spanId };
    return [...arrival, endSpan(processSpan(place, port, message), end, awaits, error)];
  }
}

/** No two sends of one process have the same time. */
function sendId(traceId: string, output: string, replica: number, sentAt: number): string {
  return derivedId(traceId, output, replica, Math.round(sentAt * 1000));
}

function derivedId(...parts: (string | number)[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 16);
}

function plainPort(port: Port): Port {
  if (typeof port === "string") return port;
  if ("name" in port) return { name: port.name, subject: port.subject };
  return { subject: port.subject, spec: { from: port.spec.from, to: port.spec.to }, replies: port.replies };
}

function numbersOf(base64: string): Float64Array {
  const bytes = Uint8Array.from(Buffer.from(base64, "base64"));
  return new Float64Array(bytes.buffer, 0, bytes.length >> 3);
}
