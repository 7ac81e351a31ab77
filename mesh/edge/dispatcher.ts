/**
 * Decides when a process's messages leave it. In each turn of the event loop the first few go at once, so a lone
 * message never waits. The rest are batched, and share one write at the end of the turn. Under heavy load, when the
 * last turn was long and has only just ended, all of them are batched.
 */
import type { Link } from "../nats/link.ts";
import { Batch, isBatchable } from "./batch.ts";
import type { Chunk } from "./protocol.ts";
import { formatHeaders } from "./wire.ts";

const PROMPT_MESSAGES = 4;
const FLOOD_MESSAGES = 32;
const FLOOD_GAP_MS = 2;

/** Carries one stream's chunks to a subject, or over a direct link. What it is given may wait for its socket's `flush`. */
export interface Carrier {
  readonly socket: { flush(): void };
  /** The stream's `headerPrefix`. */
  readonly prefix: string;
  writeChunk(chunk: Chunk): void;
  /** Absent if the reader takes no batches. */
  writeBatch?(headers: string, payload: Uint8Array): void;
}

export class Dispatcher {
  readonly #link: Link;
  /** One batch for each stream, since only the order within a stream matters. */
  readonly #batches = new Map<object, { batch: Batch; carrier: Carrier }>();
  readonly #unflushed = new Set<Carrier["socket"]>();
  #messagesThisTurn = 0;
  #promptMessages = 0;
  #floodedAt = Number.NEGATIVE_INFINITY;

  constructor(link: Link) {
    this.#link = link;
  }

  carrierTo(subject: string, prefix: string): Carrier {
    const link = this.#link;
    return {
      socket: link,
      prefix,
      writeChunk: (chunk) => link.publish(subject, formatHeaders(prefix, chunk), chunk.bytes),
      writeBatch: (headers, payload) => link.publish(subject, headers, payload),
    };
  }

  /** Chunks with the same `stream` stay in order. */
  chunk(stream: object, carrier: Carrier, chunk: Chunk): void {
    const prompt = this.#isPrompt() || chunk.notice !== undefined;
    const open = this.#batches.get(stream);
    const batchable = !prompt && carrier.writeBatch !== undefined && isBatchable(chunk);
    if (batchable && open?.carrier === carrier && open.batch.add(chunk)) return;
    if (open) this.#write(stream, open.batch, open.carrier);
    if (batchable) this.#batches.set(stream, { batch: new Batch(carrier.prefix, chunk), carrier });
    else carrier.writeChunk(chunk);
    if (prompt) carrier.socket.flush();
    else this.#unflushed.add(carrier.socket);
  }

  /** A probe must follow the chunks that came before it. */
  probe(subject: string, payload: Uint8Array): void {
    this.flush();
    this.ack(subject, payload);
  }

  /** An ack never waits: the process may be about to work through a long queue. */
  ack(subject: string, payload: Uint8Array): void {
    this.#link.publish(subject, "", payload);
    this.#link.flush();
  }

  flush(): void {
    if (this.#unflushed.size === 0) return;
    for (const [stream, { batch, carrier }] of this.#batches) this.#write(stream, batch, carrier);
    for (const socket of this.#unflushed) socket.flush();
    this.#unflushed.clear();
  }

  #write(stream: object, batch: Batch, carrier: Carrier): void {
    this.#batches.delete(stream);
    const { headers, payload } = batch.format();
    carrier.writeBatch?.(headers, payload);
  }

  #isPrompt(): boolean {
    if (this.#messagesThisTurn === 0) {
      this.#promptMessages = performance.now() - this.#floodedAt < FLOOD_GAP_MS ? 0 : PROMPT_MESSAGES;
      process.nextTick(this.#endTurn);
    }
    return ++this.#messagesThisTurn <= this.#promptMessages;
  }

  readonly #endTurn = (): void => {
    this.flush();
    if (this.#messagesThisTurn >= FLOOD_MESSAGES) this.#floodedAt = performance.now();
    this.#messagesThisTurn = 0;
  };
}
