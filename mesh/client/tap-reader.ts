/** The client's end of a tap: it pulls pages, joins their pieces, and counts the gaps in the messages' numbers. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Piece, Recorded, TapPage, TapRequest, Topic } from "../protocol/inspect/topics.ts";

const POLL_MS = 50;

export interface Tapped extends Recorded {
  /** How many messages of its replica were skipped just before it. */
  skipped: number;
}

interface Life {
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
  readonly #lives = new Map<string, Life>();
  #more = true;

  constructor(calls: TapCalls, topic: Output) {
    this.topic = topic;
    this.#calls = calls;
    this.#request = { tap: randomBytes(8).toString("hex"), node: topic.node, output: topic.output };
  }

  /** Whether a producer has answered. Whatever it sends from then on is either read or counted. */
  get attached(): boolean {
    return this.#lives.size > 0;
  }

  /** Whether the output closed while the tap was not attached, so that more may have been skipped than was counted. */
  get missedEnd(): boolean {
    return this.ended && [...this.#lives.values()].some(({ over }) => !over);
  }

  /** The next messages, which may be none. */
  async read(): Promise<Tapped[]> {
    if (!this.#more) await sleep(POLL_MS);
    const page = await this.#calls.tap(this.#request);
    this.#more = page.more;
    this.ended = page.ended;
    for (const life of page.lives) this.#note(life);
    const messages = page.pieces.flatMap((piece) => this.#join(piece) ?? []);
    for (const life of this.#lives.values()) if (life.over || page.ended) this.#skipTo(life, life.sent);
    return messages;
  }

  /** Reads on, up to what is known to have been sent by now. What has not come in time counts as skipped. */
  async *catchUp(limitMs: number): AsyncGenerator<Tapped[]> {
    const deadline = performance.now() + limitMs;
    if (!this.ended) yield await this.read();
    const goals = [...this.#lives.values()].map((life) => ({ life, seq: life.sent }));
    const behind = () => goals.some(({ life, seq }) => life.accounted < seq);
    while (behind() && performance.now() < deadline) yield await this.read();
    for (const { life, seq } of goals) this.#skipTo(life, seq);
  }

  /** If this fails, the tap expires. */
  async close(): Promise<void> {
    await this.#calls.untap(this.#request).catch(() => {});
  }

  #note({ replica, epoch, joinedAfter, sent, over }: TapPage["lives"][number]): void {
    const key = `${replica}/${epoch}`;
    // If an attempt began while the tap was open, all of its messages must be read or counted.
    const restarted = [...this.#lives.values()].some((life) => life.replica === replica);
    const life = this.#lives.get(key) ?? { replica, accounted: restarted ? 0 : joinedAfter, sent, over };
    life.sent = Math.max(life.sent, sent);
    life.over = over;
    this.#lives.set(key, life);
  }

  #join({ replica, epoch, seq, offset, size, bytes, envelope }: Piece): Tapped | undefined {
    const life = this.#lives.get(`${replica}/${epoch}`);
    if (!life || seq <= life.accounted) return undefined;
    if (envelope) {
      const message = {
        output: `${this.topic.node}/${this.topic.output}`,
        replica,
        epoch,
        seq,
        ...envelope,
        body: Buffer.allocUnsafe(size),
      };
      life.partial = { message, filled: 0 };
    }
    const { partial } = life;
    // A page was lost, and this message with it.
    if (partial?.message.seq !== seq || partial.filled !== offset) return undefined;
    const part = Buffer.from(bytes, "base64");
    partial.message.body.set(part, offset);
    partial.filled += part.length;
    if (partial.filled < size) return undefined;
    const skipped = this.#skipTo(life, seq - 1);
    life.accounted = seq;
    life.partial = undefined;
    return { ...partial.message, skipped };
  }

  #skipTo(life: Life, seq: number): number {
    const skipped = Math.max(0, seq - life.accounted);
    life.accounted += skipped;
    this.skipped += skipped;
    return skipped;
  }
}
