/** The sending half of the edge protocol: one numbered stream, to any number of readers. It has no clock or network. */
import { Cursor } from "./cursor.ts";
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
  #closed = false;

  /** `broadcast` reaches all readers at once. It is used whenever they all want the same chunk. */
  constructor(broadcast?: (chunk: Chunk) => void, limits = LIMITS) {
    this.#broadcast = broadcast;
    this.#limits = limits;
  }

  /** The reader's stream starts with the next message. */
  add(terms: Terms, route: Omit<Reader, "cursor">): Reader {
    const reader = { ...route, cursor: new Cursor(terms, this.#window, this.#limits) };
    this.#readers.push(reader);
    this.probe(reader);
    return reader;
  }

  release(reader: Reader): void {
    reader.cursor.release();
    this.#readers = this.#readers.filter((other) => other !== reader);
    this.#pump();
  }

  /** The caller waits first while any reader holds it back. */
  push(body: Uint8Array, envelope: Envelope): void {
    const seq = this.#window.last + 1;
    let overflows = false;
    for (const { cursor } of this.#readers) overflows ||= !cursor.hasCreditFor(seq);
    this.#window.append(body, envelope, overflows);
    this.#pump();
    for (const reader of this.#readers) {
      // Tell a lossy reader that is being skipped from here on, so that it waits for fresher data.
      if (reader.cursor.terms.lossy && reader.cursor.seq === seq && reader.cursor.offset === 0)
        this.probe(reader);
    }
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
          together &&= !cursor.connected;
          continue;
        }
        const ahead = lead ? cursor.seq - lead.cursor.seq || cursor.offset - lead.cursor.offset : 0;
        together &&= ahead === 0;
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
