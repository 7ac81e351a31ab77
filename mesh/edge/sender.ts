/** The sending half of the edge protocol: one numbered stream, to any number of readers. It has no clock or network. */
import { Cursor } from "./cursor.ts";
import type { ReaderPosition } from "./keeper.ts";
import {
  type Ack,
  type Chunk,
  type Envelope,
  LIMITS,
  type Limits,
  type Message,
  type Probe,
  type Terms,
} from "./protocol.ts";
import { Window } from "./window.ts";

/** A sender's view of one reader: its state, and the way to reach it alone. */
export interface Reader {
  readonly cursor: Cursor;
  send(chunk: Chunk): void;
  probe(probe: Probe): void;
}

export class Sender {
  readonly #window = new Window();
  readonly #broadcast: ((chunk: Chunk) => void) | undefined;
  readonly #limits: Limits;
  #readers: Reader[] = [];
  #stage: ((message: Message) => void) | undefined;
  #closed = false;

  /** `broadcast` reaches all readers at once. It is used whenever they all want the same chunk. */
  constructor(broadcast?: (chunk: Chunk) => void, limits = LIMITS) {
    this.#broadcast = broadcast;
    this.#limits = limits;
  }

  /** The oldest message that some reader may yet need. */
  get floor(): number {
    return this.#window.first;
  }

  /** From now on each message is staged, and waits for `commit`. The stream goes on from an earlier life's. */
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
    this.#window.committed = Math.max(this.#window.committed, seq);
    this.#pump();
  }

  /** The reader's stream starts with the next message, unless it has a position from an earlier life. */
  add(terms: Terms, route: Omit<Reader, "cursor">, position?: ReaderPosition): Reader {
    const reader = { ...route, cursor: new Cursor(terms, this.#window, this.#limits, position) };
    this.#readers.push(reader);
    this.probe(reader);
    return reader;
  }

  release(reader: Reader): void {
    reader.cursor.release();
    this.#readers = this.#readers.filter((other) => other !== reader);
    this.#pump();
  }

  /** The caller waits first while any reader holds it back. A message that is not `owed` to anybody is not staged. */
  push(body: Uint8Array, envelope: Envelope, owed = true): number {
    const seq = this.#window.last + 1;
    let overflows = false;
    for (const { cursor } of this.#readers) overflows ||= cursor.stalled && !cursor.hasCreditFor(seq);
    this.#window.append(body, envelope, overflows);
    if (this.#stage && owed) this.#stage({ seq, envelope, body });
    else if (this.#stage) this.#window.committed = seq;
    this.#pump();
    for (const reader of this.#readers) {
      // Tell a lossy reader that is being skipped from here on, so that it waits for fresher data.
      if (
        !this.#stage &&
        reader.cursor.terms.lossy &&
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
    this.#pump();
    return true;
  }

  tick(): void {
    for (const reader of this.#readers) if (reader.cursor.tick(this.#closed)) this.probe(reader);
  }

  probe(reader: Reader): void {
    if (!reader.cursor.gone) reader.probe(reader.cursor.probe(this.#closed));
  }

  /** Sends all that can go, for the reader that is furthest behind first, so that it catches up with the rest. */
  #pump(): void {
    for (;;) {
      let lead: Reader | undefined;
      let together = true;
      for (const reader of this.#readers) {
        const { cursor } = reader;
        if (!cursor.ready()) {
          together &&= !cursor.connected && !cursor.retired;
          continue;
        }
        const ahead = lead ? cursor.seq - lead.cursor.seq || cursor.offset - lead.cursor.offset : 0;
        together &&= ahead === 0 && !cursor.retired;
        if (!lead || ahead < 0) lead = reader;
      }
      if (!lead) break;

      const message = lead.cursor.message();
      const chunk = chunkOf(message, lead.cursor.offset, this.#limits);
      if (together && this.#broadcast) {
        for (const { cursor } of this.#readers) if (cursor.connected) cursor.advance(message, chunk);
        this.#broadcast(chunk);
      } else {
        lead.cursor.advance(message, chunk);
        lead.send(chunk);
      }
    }

    let floor = this.#window.last + 1;
    for (const { cursor } of this.#readers) floor = Math.min(floor, cursor.floor);
    this.#window.keepFrom(floor);
  }
}

function chunkOf({ seq, body, envelope }: Message, offset: number, { chunkBytes }: Limits): Chunk {
  return {
    seq,
    offset,
    size: body.length,
    bytes: body.length <= chunkBytes && offset === 0 ? body : body.subarray(offset, offset + chunkBytes),
    envelope: offset === 0 ? envelope : undefined,
  };
}
