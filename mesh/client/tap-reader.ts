/** The client's end of a tap: it pulls pages, joins their pieces, and counts the gaps in the messages' numbers. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Piece, Recorded, TapPage, TapRequest, Topic } from "../protocol/inspect/topics.ts";

const POLL_MS = 50;

export interface Tapped extends Recorded {
  /** How many messages of its replica were skipped just before it. */
  skipped: number;
}

interface Attempt {
  replica: number;
  /** Every message up to this one has been either handed on or counted as skipped. */
  accounted: number;
  sent: number;
  over: boolean;
  partial?: { message: Recorded; filled: number };
}

export interface TapCalls {
  tap(request: TapRequest): Promise<TapPage>;
  untap(request: TapRequest): Promise<unknown>;
}

export class TapReader<Output extends Pick<Topic, "node" | "output"> = Topic> {
  readonly topic: Output;
  skipped = 0;
  /** Whether the output has closed. */
  ended = false;
  readonly #calls: TapCalls;
  readonly #request: TapRequest;
  readonly #attempts = new Map<string, Attempt>();
  #more = true;

  constructor(calls: TapCalls, topic: Output) {
    this.topic = topic;
    this.#calls = calls;
    this.#request = { tap: randomBytes(8).toString("hex"), node: topic.node, output: topic.output };
  }

  /** Whether a producer has answered. Whatever it sends from then on is either read or counted. */
  get attached(): boolean {
    return this.#attempts.size > 0;
  }

  /** Whether the output closed while the tap was not attached, so that more may have been skipped than was counted. */
  get missedEnd(): boolean {
    return this.ended && [...this.#attempts.values()].some(({ over }) => !over);
  }

  /** The next messages, which may be none. */
  async read(): Promise<Tapped[]> {
    if (!this.#more) await sleep(POLL_MS);
    const page = await this.#calls.tap(this.#request);
    this.#more = page.more;
    this.ended = page.ended;
    for (const attempt of page.lives) this.#note(attempt);
    const messages = page.pieces.flatMap((piece) => this.#join(piece) ?? []);
    for (const attempt of this.#attempts.values())
      if (attempt.over || page.ended) this.#skipTo(attempt, attempt.sent);
    return messages;
  }

  /** Reads on, up to what is known to have been sent by now. What has not come in time counts as skipped. */
  async *catchUp(limitMs: number): AsyncGenerator<Tapped[]> {
    const deadline = performance.now() + limitMs;
    if (!this.ended) yield await this.read();
    const goals = [...this.#attempts.values()].map((attempt) => ({ attempt, seq: attempt.sent }));
    const behind = () => goals.some(({ attempt, seq }) => attempt.accounted < seq);
    while (behind() && performance.now() < deadline) yield await this.read();
    for (const { attempt, seq } of goals) this.#skipTo(attempt, seq);
  }

  /** If this fails, the tap expires. */
  async close(): Promise<void> {
    await this.#calls.untap(this.#request).catch(() => {});
  }

  #note({ replica, epoch, joinedAfter, sent, over }: TapPage["lives"][number]): void {
    const key = `${replica}/${epoch}`;
    // If an attempt began while the tap was open, all of its messages must be read or counted.
    const restarted = [...this.#attempts.values()].some((attempt) => attempt.replica === replica);
    const attempt = this.#attempts.get(key) ?? {
      replica,
      accounted: restarted ? 0 : joinedAfter,
      sent,
      over,
    };
    attempt.sent = Math.max(attempt.sent, sent);
    attempt.over = over;
    this.#attempts.set(key, attempt);
  }

  #join({ replica, epoch, seq, offset, size, bytes, envelope }: Piece): Tapped | undefined {
    const attempt = this.#attempts.get(`${replica}/${epoch}`);
    if (!attempt || seq <= attempt.accounted) return undefined;
    if (envelope) {
      const message = {
        output: `${this.topic.node}/${this.topic.output}`,
        replica,
        epoch,
        seq,
        ...envelope,
        body: Buffer.allocUnsafe(size),
      };
      attempt.partial = { message, filled: 0 };
    }
    const { partial } = attempt;
    // A page was lost, and this message with it.
    if (partial?.message.seq !== seq || partial.filled !== offset) return undefined;
    const part = Buffer.from(bytes, "base64");
    partial.message.body.set(part, offset);
    partial.filled += part.length;
    if (partial.filled < size) return undefined;
    const skipped = this.#skipTo(attempt, seq - 1);
    attempt.accounted = seq;
    attempt.partial = undefined;
    return { ...partial.message, skipped };
  }

  #skipTo(attempt: Attempt, seq: number): number {
    const skipped = Math.max(0, seq - attempt.accounted);
    attempt.accounted += skipped;
    this.skipped += skipped;
    return skipped;
  }
}
