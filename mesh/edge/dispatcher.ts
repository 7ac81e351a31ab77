/**
 * Decides when a process's messages leave it. In each turn of the event loop the first few go at once, so a lone
 * message never waits. The rest are batched, and share one write at the end of the turn. Under heavy load, when the
 * last turn was long and has only just ended, all of them are batched.
 */
import type { Link } from "../nats/link.ts";
import { Batch, isBatchable } from "./batch.ts";
import type { DirectLink } from "./direct/link.ts";
import type { Chunk } from "./protocol.ts";
import { formatHeaders } from "./wire.ts";

const PROMPT_MESSAGES = 4;
const FLOOD_MESSAGES = 32;
const FLOOD_GAP_MS = 2;

export class Dispatcher {
  readonly #link: Link;
  /** One batch for each sender, since only the order within one sender's messages matters. */
  readonly #batches = new Map<object, Batch>();
  readonly #unflushed = new Set<DirectLink>();
  #messagesThisTurn = 0;
  #promptMessages = 0;
  #floodedAt = Number.NEGATIVE_INFINITY;

  constructor(link: Link) {
    this.#link = link;
  }

  /** `prefix` is the sender's `headerPrefix`. */
  chunk(sender: object, subject: string, prefix: string, chunk: Chunk): void {
    const prompt = this.#isPrompt();
    const open = this.#batches.get(sender);
    const batchable = !prompt && isBatchable(chunk);
    if (batchable && open?.subject === subject && open.add(chunk)) return;
    if (open) this.#publish(sender, open);
    if (batchable) this.#batches.set(sender, new Batch(subject, prefix, chunk));
    else this.#link.publish(subject, formatHeaders(prefix, chunk), chunk.bytes);
    if (prompt) this.#link.flush();
  }

  /** Call it after a chunk has been written to a direct link. */
  wrote(link: DirectLink, chunk: Chunk): void {
    if (this.#isPrompt() || chunk.notice) link.flush();
    else this.#unflushed.add(link);
  }

  /** A probe must follow the chunks that came before it. */
  probe(subject: string, payload: Uint8Array): void {
    for (const [sender, batch] of this.#batches) this.#publish(sender, batch);
    this.ack(subject, payload);
  }

  /** An ack never waits: the process may be about to work through a long queue. */
  ack(subject: string, payload: Uint8Array): void {
    this.#link.publish(subject, "", payload);
    this.#link.flush();
  }

  flush(): void {
    if (this.#unflushed.size > 0) {
      for (const link of this.#unflushed) link.flush();
      this.#unflushed.clear();
    }
    for (const [sender, batch] of this.#batches) this.#publish(sender, batch);
    this.#link.flush();
  }

  #publish(sender: object, batch: Batch): void {
    this.#batches.delete(sender);
    const { headers, payload } = batch.format();
    this.#link.publish(batch.subject, headers, payload);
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
