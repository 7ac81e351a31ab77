/** Where one output's messages go: its consumers, which may change while it runs, and the streams that feed them. */

import { tapQueueSize, tapWiring, type Wiring } from "../../protocol/edge-spec.ts";
import type { Peers } from "../../protocol/node.ts";
import { readerKey, subjects, token } from "../../protocol/subjects.ts";
import { Segment } from "../../shared-memory/segment.ts";
import type { Site } from "../context.ts";
import type { Keeper } from "../durability.ts";
import { type Chunk, type Envelope, LIMITS } from "../protocol.ts";
import { headerPrefix } from "../wire.ts";
import { Consumer } from "./consumer.ts";
import type { Partitioned } from "./partition.ts";
import { type Shares, Spread } from "./replica-router.ts";
import { type Broadcast, Sender } from "./sender.ts";

export const NO_SHARES: Shares[] = [];

const edgeOf = ({ to, generation = 0 }: Wiring): string => `${readerKey(to.node, to.input, 0)}.${generation}`;

export class Fanout {
  readonly subject: string;
  /** This includes retired consumers, which must still get what was sent before they retired. */
  consumers: Consumer[] = [];
  readonly #site: Site;
  readonly #output: string;
  readonly #onAck: () => void;
  readonly #keeper: Keeper | undefined;
  readonly #prefix: string;
  /** The stream of every message, which the consumers without replicas share. */
  readonly #common: Sender;
  /** Taps are lossy readers that are not counted, and that no send waits for. */
  readonly #taps = new Map<string, Consumer>();
  #sharing: Consumer[] = [];
  #spreads: Spread[] = [];
  #commonIsOwed = false;
  #closed = false;

  /** With a `keeper`, the streams are durable. */
  constructor(site: Site, output: string, onAck: () => void, keeper: Keeper | undefined) {
    this.subject = subjects.output(site.dataflow, site.node, output);
    this.#site = site;
    this.#output = output;
    this.#onAck = onAck;
    this.#keeper = keeper;
    this.#prefix = headerPrefix(site);
    this.#common = this.#newSender(token(output), (chunk, machine) => this.#broadcast(chunk, machine));
  }

  /** Makes the consumers match the edges. Returns whether anything changed. */
  rewire(edges: Wiring[]): boolean {
    const wanted = new Map(edges.map((wiring) => [edgeOf(wiring), wiring]));
    const known = new Set(this.consumers.map(({ wiring }) => edgeOf(wiring)));
    const added = edges
      .filter((wiring) => !known.has(edgeOf(wiring)))
      .flatMap((wiring) => this.#connect(wiring));
    const removed = this.consumers.filter(({ wiring }) => !wanted.has(edgeOf(wiring)));
    for (const consumer of removed) consumer.disconnect();
    this.consumers = [...this.consumers.filter((consumer) => !removed.includes(consumer)), ...added];
    const retiring = this.consumers.filter(
      ({ wiring, cursor }) => wanted.get(edgeOf(wiring))?.retired && !cursor.retired,
    );
    for (const consumer of retiring) consumer.retire();
    if (added.length + removed.length + retiring.length === 0) return false;

    this.#commonIsOwed = this.consumers.some(({ wiring }) => !wiring.spread);
    const active = this.consumers.filter(({ cursor }) => !cursor.retired);
    const lanesOf = (wiring: Wiring): Consumer[] => active.filter((lane) => lane.wiring === wiring);
    this.#sharing = active.filter(({ wiring }) => !wiring.spread);
    this.#spreads = [...new Set(active.map(({ wiring }) => wiring))]
      .filter(({ spread }) => spread)
      .map((wiring) => new Spread(wiring, lanesOf(wiring)));
    return true;
  }

  /** Releases the consumers that have ended for good, and fences the attempts that are over. */
  follow({ lives }: Peers): void {
    for (const consumer of this.consumers) {
      const { wiring, replica, cursor } = consumer;
      const life = wiring.local
        ? undefined
        : lives.find((other) => other.node === wiring.to.node && other.replica === replica);
      if (life?.ended) consumer.disconnect();
      else if (life) cursor.fence(life.epoch);
    }
  }

  setTaps(ids: string[]): void {
    for (const [id, tap] of this.#taps) if (!ids.includes(id) && this.#taps.delete(id)) tap.disconnect();
    const from = { node: this.#site.node, output: this.#output, replicas: 1 };
    for (const id of ids) {
      if (!this.#taps.has(id))
        this.#taps.set(id, new Consumer(this.#site, this.#common, tapWiring(id, from), 0, this.#onAck));
    }
  }

  /** Splits a message for each edge to replicas. It throws if the message lacks an edge's partition key. */
  divide(message: Partitioned, replica: number | undefined): Shares[] {
    return this.#spreads.length === 0
      ? NO_SHARES
      : this.#spreads.map((spread) => spread.divide(message, replica));
  }

  /** Returns the consumer whose credit a message with these shares must wait for. */
  holder(shares: Shares[]): Consumer | undefined {
    for (const consumer of this.#sharing) if (consumer.holdsBack) return consumer;
    for (let index = 0; index < this.#spreads.length; index++) {
      const holder = this.#spreads[index]?.holder(shares[index]);
      if (holder) return holder;
    }
    return undefined;
  }

  push(body: Uint8Array, envelope: Envelope, shares: Shares[]): void {
    if (this.#taps.size > 0)
      for (const { wiring } of this.#taps.values()) wiring.queueSize = tapQueueSize(body.length);
    const seq = this.#common.push(body, envelope, this.#commonIsOwed);
    for (let index = 0; index < this.#spreads.length; index++) {
      for (const [lane, share] of (this.#spreads[index] as Spread).assign(body, shares[index]))
        lane.sender.push(share, envelope);
    }
    // An output with no reader need not send at all, but a stock NATS client may be listening.
    if (
      this.consumers.length + this.#taps.size > 0 ||
      body.length > LIMITS.chunkBytes ||
      this.#site.link.congested
    )
      return;
    this.#publish({
      seq,
      offset: 0,
      size: body.length,
      bytes: Segment.of(body) ? Buffer.from(body) : body,
      envelope,
    });
  }

  close(): void {
    this.#closed = true;
    for (const sender of this.#senders()) sender.close();
  }

  tick(): void {
    for (const sender of this.#senders()) sender.tick();
  }

  disconnect(): void {
    for (const consumer of [...this.consumers, ...this.#taps.values()]) consumer.disconnect();
  }

  #senders(): Set<Sender> {
    return new Set([this.#common, ...this.consumers.map(({ sender }) => sender)]);
  }

  #connect(wiring: Wiring): Consumer[] {
    const consumerOn = (sender: Sender, replica: number): Consumer =>
      new Consumer(this.#site, sender, wiring, replica, this.#onAck, this.#keeper);
    if (!wiring.spread) return [consumerOn(this.#common, wiring.local ? this.#site.replica : 0)];
    return Array.from({ length: wiring.to.replicas }, (_, replica) => {
      const sender = this.#newSender(
        `${readerKey(wiring.to.node, wiring.to.input, replica)}.${wiring.generation ?? 0}`,
      );
      if (this.#closed) sender.close();
      return consumerOn(sender, replica);
    });
  }

  #newSender(stream: string, broadcast?: Broadcast): Sender {
    const sender = new Sender(broadcast, LIMITS, this.#site.machine);
    const keeper = this.#keeper;
    if (keeper)
      sender.makeDurable((message) => keeper.stage(stream, sender, message), keeper.backlog(stream));
    return sender;
  }

  #broadcast(chunk: Chunk, machine: string | undefined): void {
    if (machine !== undefined) {
      this.#publish(chunk, subjects.onMachine(this.subject, machine));
      return;
    }
    let heardOutside = this.#taps.size > 0;
    for (const consumer of this.#sharing) {
      if (!consumer.wiring.local) heardOutside ||= consumer.cursor.connected;
      else if (consumer.cursor.connected) consumer.send(chunk);
    }
    if (heardOutside) this.#publish(chunk);
  }

  #publish(chunk: Chunk, subject = this.subject): void {
    this.#site.dispatcher.chunk(this.#common, subject, this.#prefix, chunk);
  }
}
