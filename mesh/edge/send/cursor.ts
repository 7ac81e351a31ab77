/**
 * What a sender knows of one reader: how far it has sent, how far the reader has come, and how much credit is left.
 */

import type { QueueSettings } from "../../protocol/edge-spec.ts";
import type { ReaderPosition } from "../durability.ts";
import { Fifo } from "../fifo.ts";
import {
  type Ack,
  type Chunk,
  type Counts,
  costOf,
  type Limits,
  type Message,
  mostRecords,
  type Probe,
} from "../protocol.ts";
import type { Window } from "./window.ts";

/** An edge with work outstanding is probed at every tick; an idle or long silent one at every tenth. */
const SLOW_PROBE_TICKS = 10;
const SILENT_TICKS = 50;
/** A reader with more messages than this to finish has a backlog. */
const MAX_BEHIND = 8;

interface InFlight {
  seq: number;
  end: number;
  cost: number;
  /** The id of the newest probe that the reader may see before this chunk. */
  afterProbe: number;
}

export class Cursor {
  /** The next byte to send is at `offset` in message `seq`. */
  seq: number;
  offset = 0;
  /** Ticks since the reader was last heard. */
  silence = 0;
  /** Whether the reader has a way of its own, and so hears no broadcast. */
  alone = false;
  /** Whether it takes notices of shared memory. */
  maps = false;
  /** Whether chunks take another way than probes, so that a probe may overtake them. It ends with any loss. */
  shortcut = false;
  readonly settings: QueueSettings;

  readonly #window: Window;
  readonly #limits: Limits;
  readonly #flight = new Fifo<InFlight>();
  #flightBytes = 0;
  /** The message that is partly sent. On a lossy edge the window may have dropped it already. */
  #current: Message | undefined;
  #ack: Ack;
  #probes = 0;
  #ticks = 0;
  #released = false;
  readonly #start: number;
  /** The last message for a reader that has been retired. */
  #end = Number.POSITIVE_INFINITY;
  /** Acks from a consumer's epoch below this one are ignored. */
  #fence = 1;

  constructor(settings: QueueSettings, window: Window, limits: Limits, position?: ReaderPosition) {
    this.settings = settings;
    this.#window = window;
    this.#limits = limits;
    const start = position ? Math.max(position.settled, window.first - 1) : window.last;
    if (position?.retired) this.#end = Math.max(Math.min(position.sent, window.last), start);
    this.#start = start;
    this.seq = start + 1;
    this.#ack = {
      epoch: 0,
      probe: 0,
      received: start,
      partial: 0,
      settled: start,
      delivered: position?.delivered ?? 0,
      records: position?.records,
      limit: start + (settings.pull ? 0 : settings.queueSize),
      stalled: false,
      closed: false,
      left: false,
    };
  }

  get gone(): boolean {
    return this.#released || this.#ack.left;
  }

  /** Whether the reader has answered a probe, which shows that the edge works in both directions. */
  get connected(): boolean {
    return this.#ack.epoch >= this.#fence && !this.gone;
  }

  /** Whether the next message would have to wait for this reader. */
  get holdsBack(): boolean {
    return !this.hasCreditFor(this.#window.last + 1) && !this.#ack.stalled;
  }

  get overdrawn(): boolean {
    return this.unsettled > 0 && !this.hasCreditFor(this.#window.last) && !this.#ack.stalled;
  }

  get machine(): string | undefined {
    return this.#ack.machine;
  }

  /** Whether the reader may still look for a message that the window has dropped. */
  awaits(seq: number): boolean {
    if (this.gone) return false;
    const [first, last] = [this.#flight.at(0), this.#flight.at(this.#flight.length - 1)];
    return this.#current?.seq === seq || (!!first && !!last && first.seq <= seq && seq <= last.seq);
  }

  /** The newest that the reader has said. */
  get ack(): Ack {
    return this.#ack;
  }

  /**
   * Whether the reader keeps up, so that the next message can take another way than the last. A lossy one must have
   * received everything, since it would take a message that overtakes for a sign to skip.
   */
  get caughtUp(): boolean {
    if (!this.connected || this.retired || this.seq <= this.#last) return false;
    if (this.settings.lossy) return this.#ack.received === this.#last && this.unsettled <= 1;
    return this.unsettled <= Math.min(MAX_BEHIND, Math.ceil(this.settings.queueSize / 2));
  }

  /** How many more bytes may be unsettled. */
  get room(): number {
    if (this.settings.lossy || this.gone) return Number.POSITIVE_INFINITY;
    return this.#limits.windowBytes - this.#window.bytesBetween(this.#ack.settled + 1, this.#window.last + 1);
  }

  get stalled(): boolean {
    return this.#ack.stalled;
  }

  get retired(): boolean {
    return this.#end < Number.POSITIVE_INFINITY;
  }

  get unsettled(): number {
    return Math.min(this.#window.last, this.#end) - this.#ack.settled;
  }

  /** What a durable sender commits of this reader. */
  get position(): ReaderPosition {
    return { ...this.counts, sent: this.retired ? this.#end : this.#last, retired: this.retired };
  }

  /** The number of the last message that may go to this reader. */
  get #last(): number {
    return Math.max(this.#start, Math.min(this.#window.last, this.#window.committed, this.#end));
  }

  /** The number of the oldest message that this reader may still need. */
  get floor(): number {
    if (this.gone || this.#ack.settled >= this.#end) return this.#window.last + 1;
    const unsettled = this.#ack.settled + 1;
    if (!this.settings.lossy) return unsettled;
    const [first, last] = [this.#window.first, this.#last];
    let oldest = Math.max(unsettled, first, last - this.settings.queueSize + 1);
    // A long queue of large messages is cut by its bytes, though never below the newest one.
    while (oldest < last && this.#window.bytesBetween(oldest, last) > this.#limits.windowBytes * 8) oldest++;
    return oldest;
  }

  /** After a close: whether the sender has no more to do for this reader. */
  get served(): boolean {
    if (this.gone || (this.settings.lossy && !this.connected)) return true;
    const { closed, received, settled } = this.#ack;
    return closed && (this.settings.lossy ? received : settled) >= this.#last;
  }

  get counts(): Counts {
    const sent = this.#last;
    // A released reader may have delivered more than it acknowledged, so the rest is settled only if it says that it
    // left.
    const { left, settled, delivered, records } = this.#ack;
    return { sent, settled: left ? sent : settled, delivered, records };
  }

  /** How many more messages the reader will accept. */
  get credit(): number {
    return this.settings.lossy || this.gone ? Number.POSITIVE_INFINITY : this.#ack.limit - this.#window.last;
  }

  hasCreditFor(seq: number): boolean {
    if (this.settings.lossy || this.gone || seq > this.#end) return true;
    const { limit, settled } = this.#ack;
    return seq <= limit && this.#window.bytesBetween(settled + 1, seq) < this.#limits.windowBytes;
  }

  /** Whether a chunk can go now. On a lossy edge this skips what is no longer among the newest. */
  ready(leeway = 1): boolean {
    if (!this.connected || this.#flightBytes >= this.#limits.flightBytes * leeway) return false;
    if (this.#current) return true;
    this.seq = Math.max(this.seq, this.floor);
    return this.seq <= this.#last && this.hasCreditFor(this.seq);
  }

  message(): Message {
    return this.#current ?? this.#window.get(this.seq);
  }

  advance(message: Message, chunk: Chunk): void {
    const end = chunk.offset + chunk.bytes.length;
    const cost = costOf(chunk);
    this.#flight.push({ seq: chunk.seq, end, cost, afterProbe: this.#probes + (this.shortcut ? 1 : 0) });
    this.#flightBytes += cost;
    const whole = end === chunk.size;
    this.seq = whole ? chunk.seq + 1 : chunk.seq;
    this.offset = whole ? 0 : end;
    this.#current = whole ? undefined : message;
  }

  /** Returns false for an ack that cannot be true. */
  onAck(ack: Ack): boolean {
    if (ack.received > this.#window.last || ack.settled > ack.received || ack.probe > this.#probes)
      return false;
    const known = this.#ack;
    if (ack.epoch < Math.max(known.epoch, this.#fence) || this.#released) return true;
    this.silence = 0;
    const sameAttempt = ack.epoch === known.epoch;
    if (sameAttempt && (known.left || isOlder(ack, known))) return true;

    // What was sent after the reader had left is gone, so its next attempt starts after that.
    const before = this.counts;
    this.#ack = {
      ...ack,
      settled: Math.max(ack.settled, before.settled),
      delivered: Math.max(ack.delivered, before.delivered),
      records: mostRecords(ack, before),
    };
    for (let sent = this.#flight.at(0); sent && covers(ack, sent); sent = this.#flight.at(0)) {
      this.#flightBytes -= sent.cost;
      this.#flight.shift();
    }
    const lost = (this.#flight.at(0)?.afterProbe ?? ack.probe) < ack.probe;
    if (lost || !sameAttempt || this.seq <= this.#ack.settled) this.rewind();
    return true;
  }

  fence(epoch: number): void {
    this.#fence = Math.max(this.#fence, epoch);
  }

  retire(): void {
    this.#end = Math.min(this.#end, this.#window.last);
  }

  /** Call it once the consumer has ended for good. */
  release(): void {
    this.#released = true;
    this.#current = undefined;
  }

  /** Counts a tick, and says whether to probe now. */
  tick(closed: boolean): boolean {
    if (this.gone) return false;
    this.silence++;
    const waiting = !this.connected || this.unsettled > 0 || (closed || this.retired) !== this.#ack.closed;
    return ++this.#ticks % SLOW_PROBE_TICKS === 0 || (waiting && this.silence < SILENT_TICKS);
  }

  probe(closed: boolean): Probe {
    const cutOver = this.#last >= this.#end;
    return {
      id: ++this.#probes,
      ...this.counts,
      closed: cutOver || (closed && this.#last === this.#window.last),
      cutOver,
      alone: this.alone,
    };
  }

  /** Goes back to the first byte that the reader is not known to have. */
  rewind(): void {
    this.shortcut = false;
    this.#flight.clear();
    this.#flightBytes = 0;
    const { received, partial } = this.#ack;
    this.seq = Math.max(received + 1, this.floor);
    const resumes = partial > 0 && this.seq === received + 1 && this.seq <= this.#window.last;
    const message = resumes ? this.#window.get(this.seq) : undefined;
    this.#current = message && partial < message.body.length ? message : undefined;
    this.offset = this.#current ? partial : 0;
  }
}

function covers({ received, partial }: Ack, sent: InFlight): boolean {
  return sent.seq <= received || (sent.seq === received + 1 && partial > 0 && sent.end <= partial);
}

/**
 * Whether a newer ack has overtaken this one. An ack that differs only in its flags is corrected after the next
 * probe.
 */
function isOlder(ack: Ack, known: Ack): boolean {
  return ack.probe < known.probe || ack.received < known.received || ack.limit < known.limit;
}
