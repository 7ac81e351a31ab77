/**
 * The receiving half of the edge protocol, for one attempt of one producer. It puts messages together, and grants
 * credit. It has no clock or network.
 */

import type { QueueSettings } from "../../protocol/edge-spec.ts";
import {
  type Ack,
  type Chunk,
  type Counts,
  costOf,
  LIMITS,
  type Limits,
  type Message,
  type Probe,
} from "../protocol.ts";

export class Receiver {
  #settings: QueueSettings;
  readonly #epoch: number;
  readonly #send: (ack: Ack) => void;
  readonly #limits: Limits;

  #probe = 0;
  #sent = 0;
  #received = 0;
  #settled = 0;
  #delivered = 0;
  #records = 0;
  /** For a durable consumer: the part of its progress that is committed, which is all that the sender is told. */
  #committed: Omit<Counts, "sent"> = { settled: 0, delivered: 0 };
  /** Messages handed out by `onChunk` that are not yet settled. */
  #held = 0;
  #assembling: Message | undefined;
  #filled = 0;
  /** On a pulled edge: the last message that has been asked for. */
  #asked = 0;
  #closed = false;
  #stalled = false;
  #left = false;

  /** Progress that the sender has not been told of. An ack is sent once there is enough of it. */
  #newBytes = 0;
  #freedBytes = 0;
  #freedMessages = 0;

  /** `epoch` is the consumer's. The first probe must be given before any chunk. */
  constructor(settings: QueueSettings, epoch: number, send: (ack: Ack) => void, limits = LIMITS) {
    this.#settings = settings;
    this.#epoch = epoch;
    this.#send = send;
    this.#limits = limits;
  }

  /** Whether nothing more will arrive. */
  get closed(): boolean {
    return this.#closed && this.#received >= this.#sent;
  }

  /** The number of the last message that has come whole. */
  get received(): number {
    return this.#received;
  }

  /** Whether newer messages are known to be on their way. */
  get behind(): boolean {
    return this.#received < this.#sent;
  }

  /** The counts to report. Once the stream is over, whatever was not delivered counts as settled, and so as dropped. */
  get counts(): Counts {
    const { settled, delivered, records } = this.#settings.durable ? this.#committed : this.progress;
    const over = this.#left || (this.closed && this.#held === 0 && settled === this.#settled);
    return { sent: this.#sent, settled: over ? this.#sent : settled, delivered, records };
  }

  /** The consumer's progress, whether or not it is committed. */
  get progress(): Omit<Counts, "sent"> {
    return { settled: this.#settled, delivered: this.#delivered, records: this.#records || undefined };
  }

  /** Continues from the point that an earlier attempt of the consumer is known to have reached. */
  resume({ settled, delivered, records = 0 }: Omit<Counts, "sent">): void {
    if (settled > this.#settled) {
      this.#settled = settled;
      this.#delivered = Math.max(this.#delivered, delivered);
      this.#records = Math.max(this.#records, records);
      this.#committed = this.progress;
    }
    if (settled > this.#received) this.#skipTo(settled);
    this.#sent = Math.max(this.#sent, settled);
  }

  /** For a durable consumer: this much progress has been stored, and the sender may be told. */
  commit(progress: Omit<Counts, "sent">): void {
    if (progress.settled <= this.#committed.settled) return;
    this.#committed = progress;
    this.ack();
  }

  /** The producer's next attempt numbers its probes afresh. */
  forgetProbes(): void {
    this.#probe = 0;
  }

  onProbe(probe: Probe): void {
    this.#probe = Math.max(this.#probe, probe.id);
    this.#sent = Math.max(this.#sent, probe.sent);
    this.#closed ||= probe.closed;
    this.resume(probe);
    this.ack();
  }

  wants({ seq, offset, notice }: Chunk): boolean {
    if (this.#left || this.closed) return false;
    if (seq === this.#received + 1) return offset === this.#filled || notice !== undefined;
    return this.#settings.lossy && offset === 0 && seq > this.#received;
  }

  /** Returns the message that this chunk completes, in memory of its own. */
  onChunk(chunk: Chunk): Message | undefined {
    if (!this.wants(chunk)) return undefined;
    if (chunk.offset === 0) this.#skipTo(chunk.seq - 1);
    if (chunk.envelope) {
      this.#assembling = {
        seq: chunk.seq,
        envelope: chunk.envelope,
        body: chunk.owned ? chunk.bytes : Buffer.allocUnsafe(chunk.size),
        notice: chunk.notice,
      };
    }
    const message = this.#assembling;
    if (message?.body.length !== chunk.size) return undefined;

    if (!chunk.owned) message.body.set(chunk.bytes, chunk.offset);
    this.#filled += chunk.bytes.length;
    const whole = this.#filled === chunk.size;
    if (whole) {
      this.#sent = Math.max(this.#sent, chunk.seq);
      this.#skipTo(chunk.seq);
      this.#held++;
    }
    this.#newBytes += costOf(chunk);
    if (this.#newBytes * 4 >= this.#limits.flightBytes || this.closed) this.ack();
    return whole ? message : undefined;
  }

  /** The consumer is finished with a message, or has dropped it. Messages are settled in order. */
  settle(message: Message, delivered: boolean, records = 0): void {
    this.#held--;
    if (message.seq <= this.#settled) return;
    this.#settled = message.seq;
    if (delivered) {
      this.#delivered++;
      this.#records += records;
    }
    this.#freedMessages++;
    this.#freedBytes += message.body.length + (message.envelope.metadata?.length ?? 0);
    if (this.#settings.lossy || this.#settings.durable) return;
    // The sender can fill a large segment again while it is still in the processor's cache.
    const worthIt =
      (message.notice && message.body.length >= this.#limits.chunkBytes) ||
      this.#freedMessages * 4 >= this.#settings.queueSize ||
      this.#freedBytes * 4 >= this.#limits.windowBytes;
    if (worthIt || (this.closed && this.#held === 0)) this.ack();
  }

  /** For a message that has been delivered although it is not held here, such as one that was given up for lost. */
  countDelivered(seq: number): void {
    this.resume({ settled: seq, delivered: 0 });
    this.#delivered = Math.min(this.#delivered + 1, this.#settled);
    this.#freedMessages++;
  }

  /** The producer is gone without a close, having sent at least `sent`. Returns how many never arrived. */
  abandon(sent: number): number {
    this.#sent = Math.max(this.#sent, sent);
    const lost = this.#sent - this.#received;
    this.#closed = true;
    this.#skipTo(this.#sent);
    return lost;
  }

  /** Whether a request for messages has yet to be answered. */
  get asking(): boolean {
    return this.#asked > this.#received;
  }

  /** On a pulled edge: grants credit for this many more messages. */
  request(count: number): void {
    this.#asked = Math.max(this.#asked, this.#received) + count;
    this.ack();
  }

  widenQueue(size: number): void {
    if (size <= this.#settings.queueSize) return;
    this.#settings = { ...this.#settings, queueSize: size };
    this.ack();
  }

  setStalled(stalled: boolean): void {
    if (stalled === this.#stalled) return;
    this.#stalled = stalled;
    this.ack();
  }

  /** Tells the sender that the consumer will take nothing more. */
  leave(): void {
    if (this.#left) return;
    this.#left = true;
    this.ack();
  }

  /** Acknowledges any progress that the sender has not heard of. */
  flush(): void {
    if (this.#newBytes > 0 || this.#freedMessages > 0) this.ack();
  }

  /** Tells the sender how far the consumer has come, and grants it credit. */
  ack(): void {
    this.#newBytes = this.#freedBytes = this.#freedMessages = 0;
    const { settled, delivered, records } = this.#settings.durable ? this.#committed : this.progress;
    this.#send({
      epoch: this.#epoch,
      probe: this.#probe,
      received: this.#received,
      partial: this.#filled,
      settled,
      delivered,
      records,
      // This grants credit. The message that is being handled is not in the queue, so there is room for one more.
      limit: this.#settings.pull ? this.#asked : settled + this.#settings.queueSize + 1,
      stalled: this.#stalled,
      closed: this.#closed,
      left: this.#left,
    });
  }

  #skipTo(seq: number): void {
    this.#received = seq;
    this.#assembling = undefined;
    this.#filled = 0;
  }
}
