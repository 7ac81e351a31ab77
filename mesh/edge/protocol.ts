/**
 * The edge protocol: what the two ends of an edge say to each other. `send/sender.ts` and `receive/receiver.ts`
 * implement it. A consumer is a node; each of its replicas has a `Receiver`, which the sender knows as one reader.
 *
 * Invariants:
 * - A receiver hands on messages in order, and none twice. On a lossless edge it skips none.
 * - Every message that was sent is counted as delivered, dropped or still queued.
 * - A sender transmits only within its credit and its `Limits` on bytes, so no queue on the way grows without bound.
 *   It may accept more, and hold that itself: the sends of a durable event, and those that would deadlock a cycle.
 * - A message is sent again only when it is known to be lost, or its way has changed (`send/route.ts`). A reader that
 *   is merely busy gets no second copy.
 * - Anything may be lost, repeated or late. What comes from an epoch that is over is ignored.
 *
 * The steps:
 * 1. The sender probes until the receiver answers with an ack. The edge is then connected.
 * 2. Each ack grants credit: `limit`, the highest message number that the receiver will take (`Receiver.ack`).
 * 3. The sender numbers its messages from 1, sends them as chunks within that credit, and keeps each until it is
 *    settled.
 * 4. The consumer settles a message when it has finished with it. Acks report that, and raise the limit.
 * 5. While anything is unsettled, the sender probes at each tick. A probe follows the chunks before it, so the ack
 *    that echoes it shows exactly what was lost. The sender goes back to there.
 * 6. To close, the sender says in a probe which message was the last, and is done once all up to it are settled.
 */
import type { Notice } from "../shared-memory/segment.ts";

export const MAX_MESSAGE_BYTES = 512 * 2 ** 20;

/** How often `tick` is meant to be called, on both ends. */
export const TICK_MS = 100;

export interface Limits {
  /** Small enough for NATS's default `max_payload`, with the headers. */
  chunkBytes: number;
  /**
   * The most that may be sent to a reader but not yet received. This bounds what a NATS server holds for a blocked
   * process.
   */
  flightBytes: number;
  /** The most that may be sent on a lossless edge but not yet settled. One more message may begin below this mark. */
  windowBytes: number;
}

export const LIMITS: Limits = {
  chunkBytes: 256 * 2 ** 10,
  flightBytes: 8 * 2 ** 20,
  windowBytes: 32 * 2 ** 20,
};

/** A chunk's weight in flight, so that tiny messages count too. */
export function costOf(chunk: Chunk): number {
  const bytes = chunk.notice ? Math.min(chunk.size, LIMITS.chunkBytes) : chunk.bytes.length;
  return bytes + 256 + (chunk.envelope?.metadata?.length ?? 0);
}

/** What travels beside a payload. The protocol does not look inside. */
export interface Envelope {
  /** Cluster time, in milliseconds. It is a whole number of microseconds. */
  sentAt: number;
  traceparent: string;
  tracestate: string | undefined;
  /** It is absent from what earlier releases have stored. */
  baggage?: string | undefined;
  metadata: string | undefined;
  /** What came before this hop; see `journey.ts`. */
  journey?: string | undefined;
  /** How many readers the message was given to. It is set as the message leaves, and does not travel. */
  readers?: number;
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
  /** `bytes` is a whole message, in memory that the receiver may keep. */
  owned?: boolean;
  /** The whole message is in shared memory, and only this notice of it travels. */
  notice?: Notice;
}

/**
 * One reader's message counts. Each only grows, so counts from either end, of any age, merge by taking the greater.
 * What is settled but not delivered was dropped.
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
  /** Nothing is broadcast for this reader. */
  alone?: boolean;
}

/** Reader to sender. */
export interface Ack {
  /** The epoch of the consumer's attempt. */
  epoch: number;
  /** The id of the newest probe that the reader has seen. */
  probe: number;
  /** The reader holds everything up to message `received`, and the first `partial` bytes of the next. */
  received: number;
  partial: number;
  settled: number;
  delivered: number;
  records?: number;
  /** Credit: the highest message number that it will accept. */
  limit: number;
  /** The reader is blocked in a send on the same cycle, so waiting for its credit could be a deadlock. */
  stalled: boolean;
  /** The reader has seen the close. */
  closed: boolean;
  /** The reader will take nothing more. */
  left: boolean;
  /** The reader's machine, as a subject's token. */
  machine?: string;
  /** For a sender on that machine. */
  link?: LinkOffer;
  /** The reader wants no broadcasts, so that it can stop listening on the output's own subject. */
  alone?: boolean;
  /** Over that link, the reader takes notices of shared memory. */
  maps?: boolean;
}

/** How to reach a reader without NATS. Sockets are named within their daemon's folder. */
export interface LinkOffer {
  socket: string;
  /** What each frame of this stream must carry. */
  token: string;
  /** The socket of the program behind a proxy, if that takes messages itself. */
  program?: string;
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
