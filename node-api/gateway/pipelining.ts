/**
 * Pipelining for programs in other languages: it saves a round trip for each small message. The program gets
 * previews of the next messages in the queue, and credit for a number of sends. It reports afterwards what it took
 * and sent, and only that report counts.
 */
import { HeadraceError } from "../../graph/errors.ts";
import { decodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Message } from "../../mesh/edge/protocol.ts";
import type { Outlet } from "../../mesh/edge/send/outlet.ts";
import { isSampled } from "../../mesh/telemetry/context.ts";
import type { InputPort } from "../runtime/inputs/input-port.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";

const MAX_MESSAGES = 256;
const MAX_PREVIEW_BYTES = 128 * 2 ** 10;
/** A program that takes longer than this for each event would gain little. */
const FAST_EVENT_MS = 1;
/** A binding discards its previews after this long. */
const OFFER_MS = 5;

export class Pipelining {
  readonly #instance: OperatorInstance;
  #port: InputPort | undefined;
  #shown = 0;
  #lapsesAt = 0;
  #taken = 0;
  #posts = 0;
  #pace = { at: 0, taken: 0, brisk: false };

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
  }

  /** Call it when the program asks for an event, which means that it has discarded its previews. */
  beforeNext(): void {
    const { at, taken } = this.#pace;
    this.#pace.brisk = performance.now() - at < FAST_EVENT_MS * (1 + this.#taken - taken);
    this.#shown = 0;
  }

  /**
   * Returns the messages queued behind the current one. The preview stops at a sampled message, whose spans need
   * true times.
   */
  preview(): Message[] {
    const messages: Message[] = [];
    const port = this.#pace.brisk && this.#allowed ? this.#instance.inbox.soleBusyInput : undefined;
    for (let bytes = 0; port && messages.length < MAX_MESSAGES; ) {
      const message = port.inlet.peek(messages.length)?.message;
      bytes += (message?.body.length ?? 0) + (message?.envelope.metadata?.length ?? 0);
      bytes += message?.envelope.baggage?.length ?? 0;
      if (
        !message ||
        message.notice ||
        bytes > MAX_PREVIEW_BYTES ||
        isSampled(message.envelope) ||
        !isSound(message)
      )
        break;
      messages.push(message);
    }
    [this.#port, this.#shown] = [port, messages.length];
    if (messages.length > 0) this.#lapsesAt = this.#instance.session.tracer.clock.now() + OFFER_MS;
    [this.#pace.at, this.#pace.taken] = [performance.now(), this.#taken];
    return messages;
  }

  /** How many small sends may follow without an answer. */
  creditOn(outlet: Outlet): number {
    return this.#allowed ? Math.min(outlet.credit, MAX_MESSAGES) : 0;
  }

  /** Records that the program has taken this many of the previewed messages, in all. */
  catchUp(taken: number): void {
    if (taken - this.#taken > this.#shown)
      throw new HeadraceError("invalid", "The binding has taken more messages than it was shown.");
    if (this.#taken >= taken) return;
    // It took them all before the offer lapsed, so a long time since then has been spent on the last.
    const at = Math.min(this.#instance.session.tracer.clock.now(), this.#lapsesAt);
    for (; this.#taken < taken; this.#taken++, this.#shown--)
      this.#instance.inbox.advance(this.#port as InputPort, at);
  }

  posted(): void {
    this.#posts++;
    this.#instance.session.changed();
  }

  /**
   * Waits for this many unanswered sends. They come on a connection of their own, and later calls must not overtake
   * them.
   */
  after(posts: number): Promise<void> | undefined {
    return this.#posts < posts ? this.#instance.session.until(() => this.#posts >= posts) : undefined;
  }

  /** A node that may be restarted, or is handing over, must report each message as it goes, and so cannot pipeline. */
  get #allowed(): boolean {
    const { session, inbox } = this.#instance;
    return !session.ledger.restartable && !inbox.frozen && !session.signal.aborted;
  }
}

function isSound({ body, envelope }: Message): boolean {
  try {
    decodeMetadata(envelope.metadata);
    return new Payload(body).check() === undefined;
  } catch {
    return false;
  }
}
