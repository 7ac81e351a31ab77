/** The sending half of the edge protocol: one numbered stream, to any number of readers. It has no clock or network. */

import type { QueueSettings } from "../../protocol/edge-spec.ts";
import { Segment } from "../../shared-memory/segment.ts";
import type { ReaderPosition } from "../durability.ts";
import {
  type Ack,
  type Chunk,
  type Envelope,
  LIMITS,
  type Limits,
  type Message,
  type Probe,
} from "../protocol.ts";
import { Cursor } from "./cursor.ts";
import { Window } from "./window.ts";

/** A sender's view of one reader: its state, and the way to reach it alone. */
export interface Reader {
  readonly cursor: Cursor;
  send(chunk: Chunk): void;
  probe(probe: Probe): void;
  /** Called with the reader's newest ack, before anything is sent in answer to it. */
  follow?(ack: Ack): void;
}

/** Reaches all readers at once, or all on one machine. */
export type Broadcast = (chunk: Chunk, machine?: string) => void;

const EVERYWHERE = Symbol();
/**
 * Readers' acks never come at the same moment. A reader may have this many times its limit in flight, if that keeps
 * it in step with another, so that one copy of each chunk serves both.
 */
const LEEWAY = 3;

export class Sender {
  /** Called once for each message, when it may be seen outside. */
  onRelease: ((message: Message) => void) | undefined;
  readonly #window = new Window();
  readonly #broadcast: Broadcast | undefined;
  readonly #limits: Limits;
  #readers: Reader[] = [];
  #stage: ((message: Message) => void) | undefined;
  #closed = false;

  constructor(broadcast?: Broadcast, limits = LIMITS) {
    this.#broadcast = broadcast;
    this.#limits = limits;
  }

  /** The oldest message that some reader may yet need. */
  get floor(): number {
    return this.#window.first;
  }

  /** The number of the newest message. */
  get last(): number {
    return this.#window.last;
  }

  /** From now on each message is staged, and waits for `commit`. The stream goes on from an earlier attempt's. */
  makeDurable(
    stage: (message: Message) => void,
    { last, messages } = { last: 0, messages: [] as Message[] },
  ): void {
    this.#stage = stage;
    this.#window.last = last - messages.length;
    for (const { body, envelope } of messages) this.#window.append(body, envelope, false);
    this.#window.committed = last;
  }

  commit(seq: number): void {
    const window = this.#window;
    for (let next = Math.max(window.committed + 1, window.first); this.onRelease && next <= seq; next++)
      this.onRelease(window.get(next));
    window.committed = Math.max(window.committed, seq);
    this.#pump();
  }

  /** The reader's stream starts with the next message, unless it has a position from an earlier attempt. */
  add(settings: QueueSettings, route: Omit<Reader, "cursor">, position?: ReaderPosition): Reader {
    const reader = { ...route, cursor: new Cursor(settings, this.#window, this.#limits, position) };
    this.#readers.push(reader);
    this.probe(reader);
    return reader;
  }

  release(reader: Reader): void {
    reader.cursor.release();
    this.#readers = this.#readers.filter((other) => other !== reader);
    this.#pump();
  }

  /** The caller must first wait while any reader holds it back. A message that no reader is `owed` is not staged. */
  push(body: Uint8Array, envelope: Envelope, owed = true): number {
    const seq = this.#window.last + 1;
    let overflows = false;
    for (const { cursor } of this.#readers) overflows ||= cursor.stalled && !cursor.hasCreditFor(seq);
    const segment = Segment.of(body);
    segment?.addUser(this, seq);
    this.#window.append(body, envelope, overflows, segment && { name: segment.name, serial: segment.serial });
    if (this.#stage && owed) this.#stage({ seq, envelope, body });
    else {
      if (this.#stage) this.#window.committed = seq;
      this.onRelease?.({ seq, envelope, body });
    }
    this.#pump();
    for (const reader of this.#readers) {
      // Tell a lossy reader that is being skipped from here on, so that it waits for fresher data.
      if (
        !this.#stage &&
        reader.cursor.settings.lossy &&
        reader.cursor.seq === seq &&
        reader.cursor.offset === 0
      )
        this.probe(reader);
    }
    return seq;
  }

  close(): void {
    this.#closed = true;
    for (const reader of this.#readers) this.probe(reader);
  }

  /** Returns false for an ack that cannot be true. */
  onAck(reader: Reader, ack: Ack): boolean {
    if (!reader.cursor.onAck(ack)) return false;
    if (reader.cursor.connected) reader.follow?.(reader.cursor.ack);
    this.#pump();
    return true;
  }

  /** For a reader whose way has changed. */
  resend(reader: Reader): void {
    reader.cursor.rewind();
    this.probe(reader);
    this.#pump();
  }

  tick(): void {
    for (const reader of this.#readers) if (reader.cursor.tick(this.#closed)) this.probe(reader);
  }

  probe(reader: Reader): void {
    if (!reader.cursor.gone) reader.probe(reader.cursor.probe(this.#closed));
  }

  /** Whether the message's memory is still in use. */
  needs(seq: number): boolean {
    return seq >= this.#window.first || this.#readers.some(({ cursor }) => cursor.awaits(seq));
  }

  /** Sends all that can go, for the reader that is furthest behind first, so that it catches up with the rest. */
  #pump(): void {
    for (let lead = this.#lead(); lead; lead = this.#lead()) this.#sendNext(lead);
    let floor = this.#window.last + 1;
    for (const { cursor } of this.#readers) floor = Math.min(floor, cursor.floor);
    this.#window.keepFrom(floor);
  }

  #lead(): Reader | undefined {
    let lead: Reader | undefined;
    for (const reader of this.#readers)
      if (reader.cursor.ready() && (!lead || distance(reader.cursor, lead.cursor) < 0)) lead = reader;
    return lead;
  }

  #sendNext(lead: Reader): void {
    const { cursor } = lead;
    const message = cursor.message();
    const noticed = message.notice !== undefined && cursor.offset === 0 && cursor.maps;
    const chunk = noticed ? noticeOf(message) : chunkOf(message, cursor.offset, this.#limits);
    const audience = cursor.alone ? undefined : this.#audienceOf(cursor);
    if (audience === undefined) {
      cursor.advance(message, chunk);
      lead.send(chunk);
      return;
    }
    const machine = audience === EVERYWHERE ? undefined : audience;
    for (const { cursor: other } of this.#readers)
      if (other.connected && !other.alone && (machine === undefined || other.machine === machine))
        other.advance(message, chunk);
    this.#broadcast?.(chunk, machine);
  }

  /**
   * Every subscriber gets a broadcast whether or not it has room, so all of them must want the leading reader's
   * chunk.
   */
  #audienceOf(lead: Cursor): string | typeof EVERYWHERE | undefined {
    if (!this.#broadcast) return undefined;
    let everywhere = true;
    let neighbours = 0;
    for (const { cursor } of this.#readers) {
      if (cursor.alone || (!cursor.connected && !cursor.retired)) continue;
      const wants =
        !cursor.retired && (cursor === lead || (cursor.ready(LEEWAY) && distance(cursor, lead) === 0));
      everywhere &&= wants;
      if (cursor.machine !== lead.machine) continue;
      if (!wants) return undefined;
      neighbours++;
    }
    if (everywhere) return EVERYWHERE;
    return neighbours > 1 ? lead.machine : undefined;
  }
}

function distance(cursor: Cursor, from: Cursor): number {
  return cursor.seq - from.seq || cursor.offset - from.offset;
}

function noticeOf({ seq, body, envelope, notice }: Message): Chunk {
  return { seq, offset: 0, size: body.length, bytes: body, envelope, notice };
}

export function chunkOf(
  { seq, body, envelope, notice }: Message,
  offset: number,
  { chunkBytes }: Limits,
): Chunk {
  const bytes = body.length <= chunkBytes && offset === 0 ? body : body.subarray(offset, offset + chunkBytes);
  return {
    seq,
    offset,
    size: body.length,
    // A socket may still be writing a chunk when its segment is reused.
    bytes: notice ? Buffer.from(bytes) : bytes,
    envelope: offset === 0 ? envelope : undefined,
    notice: undefined,
  };
}
