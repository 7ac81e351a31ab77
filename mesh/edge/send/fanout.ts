/** Where one output's messages go: its consumers, which may change while it runs, and the streams that feed them. */

import { type EdgeSpec, tapEdgeSpec, tapQueueSize } from "../../protocol/edge-spec.ts";
import type { Peers } from "../../protocol/node.ts";
import { readerKey, subjects, token } from "../../protocol/subjects.ts";
import { Segment } from "../../shared-memory/segment.ts";
import type { EdgeContext } from "../context.ts";
import type { Carrier } from "../dispatcher.ts";
import type { EdgeDurability } from "../durability.ts";
import { type Chunk, type Envelope, LIMITS, type Message } from "../protocol.ts";
import { formatHeaders, headerPrefix, markUnread } from "../wire.ts";
import { Consumer } from "./consumer.ts";
import type { Partitioned } from "./partition.ts";
import { ReplicaRouter, type Shares } from "./replica-router.ts";
import { type Broadcast, chunkOf, Sender } from "./sender.ts";

export const NO_SHARES: Shares[] = [];

/** How far a NATS server may be behind with what is published for its clients alone, before they miss messages. */
const MAX_WATCHED_BYTES = 64 * 2 ** 20;

const edgeOf = ({ to, generation = 0 }: EdgeSpec): string =>
  `${readerKey(to.node, to.input, 0)}.${generation}`;

export class Fanout {
  readonly subject: string;
  /** This includes retired consumers, which must still get what was sent before they retired. */
  consumers: Consumer[] = [];
  readonly #edgeContext: EdgeContext;
  readonly #output: string;
  readonly #onAck: () => void;
  readonly #durability: EdgeDurability | undefined;
  readonly #prefix: string;
  readonly #toWatchers: Carrier;
  /** By subject. */
  readonly #carriers = new Map<string, Carrier>();
  /** The stream of every message, which the consumers without replicas share. */
  readonly #common: Sender;
  /** Taps are lossy readers that are not counted, and that no send waits for. */
  readonly #taps = new Map<string, Consumer>();
  #sharing: Consumer[] = [];
  #spreads: ReplicaRouter[] = [];
  #commonIsOwed = false;
  #closed = false;

  /** With a `keeper`, the streams are durable. */
  constructor(
    edgeContext: EdgeContext,
    output: string,
    onAck: () => void,
    durability: EdgeDurability | undefined,
  ) {
    this.subject = subjects.output(edgeContext.dataflow, edgeContext.node, output);
    this.#edgeContext = edgeContext;
    this.#output = output;
    this.#onAck = onAck;
    this.#durability = durability;
    this.#prefix = headerPrefix(edgeContext);
    const [{ link }, subject, prefix] = [edgeContext, this.subject, this.#prefix];
    const writeChunk = (chunk: Chunk): void =>
      link.publish(subject, markUnread(formatHeaders(prefix, chunk)), chunk.bytes);
    this.#toWatchers = { socket: link, prefix, writeChunk };
    this.#common = this.#newSender(token(output), (chunk, machine) => this.#broadcast(chunk, machine));
  }

  /** Whether these edges would end what some consumer is to get. */
  retiresAny(edges: EdgeSpec[]): boolean {
    const retired = new Set(edges.filter((spec) => spec.retired).map(edgeOf));
    return this.consumers.some(({ spec, cursor }) => !cursor.retired && retired.has(edgeOf(spec)));
  }

  /** Makes the consumers match the edges. Returns whether anything changed. */
  rewire(edges: EdgeSpec[]): boolean {
    const wanted = new Map(edges.map((spec) => [edgeOf(spec), spec]));
    const known = new Set(this.consumers.map(({ spec }) => edgeOf(spec)));
    const added = edges.filter((spec) => !known.has(edgeOf(spec))).flatMap((spec) => this.#connect(spec));
    const removed = this.consumers.filter(({ spec }) => !wanted.has(edgeOf(spec)));
    for (const consumer of removed) consumer.disconnect();
    this.consumers = [...this.consumers.filter((consumer) => !removed.includes(consumer)), ...added];
    const retiring = this.consumers.filter(
      ({ spec, cursor }) => wanted.get(edgeOf(spec))?.retired && !cursor.retired,
    );
    for (const consumer of retiring) consumer.retire();
    if (added.length + removed.length + retiring.length === 0) return false;

    this.#commonIsOwed = this.consumers.some(({ spec }) => !spec.spread);
    const active = this.consumers.filter(({ cursor }) => !cursor.retired);
    const lanesOf = (spec: EdgeSpec): Consumer[] => active.filter((lane) => lane.spec === spec);
    this.#sharing = active.filter(({ spec }) => !spec.spread);
    this.#spreads = [...new Set(active.map(({ spec }) => spec))]
      .filter(({ spread }) => spread)
      .map((spec) => new ReplicaRouter(spec, lanesOf(spec)));
    return true;
  }

  /** Releases the consumers that have ended for good, and fences the attempts that are over. */
  follow({ lives: attempts }: Peers): void {
    for (const consumer of this.consumers) {
      const { spec, replica, cursor } = consumer;
      const attempt = spec.local
        ? undefined
        : attempts.find((other) => other.node === spec.to.node && other.replica === replica);
      if (attempt?.ended) consumer.disconnect();
      else if (attempt) cursor.fence(attempt.epoch);
    }
  }

  /** `watched` is whether anybody subscribes to the subject. */
  setWatched(watched: boolean): void {
    this.#common.onRelease = watched ? this.#publishToWatchers : undefined;
  }

  setTaps(ids: string[]): void {
    for (const [id, tap] of this.#taps) if (!ids.includes(id) && this.#taps.delete(id)) tap.disconnect();
    const from = { node: this.#edgeContext.node, output: this.#output, replicas: 1 };
    for (const id of ids) {
      if (!this.#taps.has(id))
        this.#taps.set(
          id,
          new Consumer(this.#edgeContext, this.#common, tapEdgeSpec(id, from), 0, this.#onAck),
        );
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

  /** Returns how many readers are to get the message, or a share of it. */
  push(body: Uint8Array, envelope: Envelope, shares: Shares[]): number {
    if (this.#taps.size > 0)
      for (const { spec } of this.#taps.values()) spec.queueSize = tapQueueSize(body.length);
    this.#common.push(body, envelope, this.#commonIsOwed);
    let readers = 0;
    for (const consumer of this.#sharing) if (consumer.isExpected) readers++;
    for (let index = 0; index < this.#spreads.length; index++) {
      for (const [lane, share] of (this.#spreads[index] as ReplicaRouter).assign(body, shares[index])) {
        lane.sender.push(share, envelope);
        if (lane.isExpected) readers++;
      }
    }
    return readers;
  }

  close(): void {
    this.#closed = true;
    for (const { route } of this.consumers) route?.leaveShortcut();
    for (const sender of this.#senders()) sender.close();
  }

  /** Whether messages go to more than the consumers. */
  get observed(): boolean {
    return this.#common.onRelease !== undefined || this.#taps.size > 0;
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

  #connect(spec: EdgeSpec): Consumer[] {
    const consumerOn = (sender: Sender, replica: number): Consumer =>
      new Consumer(this.#edgeContext, sender, spec, replica, this.#onAck, this.#durability);
    if (!spec.spread) return [consumerOn(this.#common, spec.local ? this.#edgeContext.replica : 0)];
    return Array.from({ length: spec.to.replicas }, (_, replica) => {
      const sender = this.#newSender(
        `${readerKey(spec.to.node, spec.to.input, replica)}.${spec.generation ?? 0}`,
      );
      if (this.#closed) sender.close();
      return consumerOn(sender, replica);
    });
  }

  #newSender(stream: string, broadcast?: Broadcast): Sender {
    const sender = new Sender(broadcast, LIMITS);
    const durability = this.#durability;
    if (durability)
      sender.makeDurable((message) => durability.stage(stream, sender, message), durability.backlog(stream));
    return sender;
  }

  #broadcast(chunk: Chunk, machine: string | undefined): void {
    this.#publish(chunk, machine === undefined ? this.subject : subjects.onMachine(this.subject, machine));
  }

  /** Publishes a message unless some reader has it broadcast. A stock NATS client has no flow control. */
  readonly #publishToWatchers = (message: Message): void => {
    const { link, dispatcher } = this.#edgeContext;
    const isBroadcast = ({ spec, cursor }: Consumer): boolean =>
      !(spec.spread || cursor.alone || cursor.gone);
    if (this.#taps.size > 0 || this.consumers.some(isBroadcast) || link.isBehind(MAX_WATCHED_BYTES)) return;
    const own = Segment.of(message.body) ? { ...message, body: Buffer.from(message.body) } : message;
    for (let offset = 0; offset === 0 || offset < own.body.length; offset += LIMITS.chunkBytes)
      dispatcher.chunk(this.#common, this.#toWatchers, chunkOf(own, offset, LIMITS));
  };

  #publish(chunk: Chunk, subject = this.subject): void {
    const { dispatcher } = this.#edgeContext;
    const carrier = this.#carriers.get(subject) ?? dispatcher.carrierTo(subject, this.#prefix);
    this.#carriers.set(subject, carrier);
    dispatcher.chunk(this.#common, carrier, chunk);
  }
}
