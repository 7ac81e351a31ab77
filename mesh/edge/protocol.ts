/**
 * What the two ends of an edge say to each other.
 *
 * A sender numbers its messages from 1 and keeps each until every reader has settled it. Chunks carry the
 * messages. A probe follows the chunks that were sent before it, so the ack that echoes it shows exactly
 * what was lost, and only that is sent again: a reader that is merely busy is never sent a second copy.
 */
import type { Notice } from "../memory/segment.ts";

export const MAX_MESSAGE_BYTES = 512 * 2 ** 20;

/** How often `tick` is meant to be called, on both ends. */
export const TICK_MS = 100;

export interface Limits {
  /** Small enough for NATS's default `max_payload`, with the headers. */
  chunkBytes: number;
  /** Sent to a reader but not yet received. This bounds what a NATS server holds for a blocked process. */
  flightBytes: number;
  /** Sent on a lossless edge but not yet settled. One more message may begin below this mark. */
  windowBytes: number;
}

export const LIMITS: Limits = {
  chunkBytes: 256 * 2 ** 10,
  flightBytes: 4 * 2 ** 20,
  windowBytes: 32 * 2 ** 20,
};

/** A chunk's weight in flight, so that tiny messages count too. */
export function costOf(chunk: Chunk): number {
  const bytes = chunk.notice ? Math.min(chunk.size, LIMITS.chunkBytes) : chunk.bytes.length;
  return bytes + 256 + (chunk.envelope?.metadata?.length ?? 0);
}

/** What travels beside a payload. The protocol does not look inside. */
export interface Envelope {
  /** Cluster time, in milliseconds. */
  sentAt: number;
  traceparent: string;
  tracestate: string | undefined;
  metadata: string | undefined;
}

export interface Message {
  seq: number;
  envelope: Envelope;
  body: Uint8Array;
  /** Where the body is, if that is in shared memory. */
  notice?: Notice;
}

export interface Chunk {
  seq: number;
  /** Where these bytes begin in the message, and the size of the whole. */
  offset: number;
  size: number;
  bytes: Uint8Array;
  /** On the first chunk only. */
  envelope: Envelope | undefined;
  /** A whole message, in memory that the receiver may keep. */
  owned?: boolean;
  /** A whole message, of which only this travels. */
  notice?: Notice;
}

/**
 * One reader's account. Each figure only grows, so accounts from either end, of any age, merge by taking
 * the greater. What is settled but not delivered was dropped.
 */
export interface Counts {
  sent: number;
  settled: number;
  delivered: number;
  /** How many records the delivered messages held. Absent until there has been one. */
  records?: number;
}

/** Sender to reader. It opens the edge, detects loss, and carries the close. */
export interface Probe extends Counts {
  id: number;
  /** Nothing follows message number `sent`. */
  closed: boolean;
  /** The output goes on, but for the consumer's next generation. */
  cutOver: boolean;
}

/** Reader to sender. */
export interface Ack {
  /** Which life of the consumer speaks. */
  epoch: number;
  /** The newest probe that it has seen. */
  probe: number;
  /** It holds everything up to message `received`, and the first `partial` bytes of the next. */
  received: number;
  partial: number;
  settled: number;
  delivered: number;
  records?: number;
  /** Credit: the highest message number that it will accept. */
  limit: number;
  /** It is blocked in a send on the same cycle, so waiting for its credit could be a deadlock. */
  stalled: boolean;
  /** It has seen the close. */
  closed: boolean;
  /** It will take nothing more. */
  left: boolean;
  /** Its machine, as a subject's token. */
  machine?: string;
  /** It can read that machine's shared memory. */
  maps?: boolean;
}

export function mergeCounts(a: Counts | undefined, b: Counts): Counts {
  return {
    sent: Math.max(a?.sent ?? 0, b.sent),
    settled: Math.max(a?.settled ?? 0, b.settled),
    delivered: Math.max(a?.delivered ?? 0, b.delivered),
    records: mostRecords(a, b),
  };
}

/** The greater of two counts of records. */
export function mostRecords(
  a: Pick<Counts, "records"> | undefined,
  b: Pick<Counts, "records">,
): number | undefined {
  return Math.max(a?.records ?? 0, b.records ?? 0) || undefined;
}
