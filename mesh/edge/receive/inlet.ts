/**
 * The receiving end of an edge: the streams from its producer's replicas and attempts, and the queue that they
 * share.
 */

import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { Peers } from "../../protocol/node.ts";
import type { Readings } from "../../protocol/readings.ts";
import { readerKey, subjects } from "../../protocol/subjects.ts";
import { monotonic } from "../../system/clock.ts";
import { emptyHistogram, recordIn } from "../../telemetry/histogram.ts";
import { parseChunks } from "../batch.ts";
import type { EdgeContext } from "../context.ts";
import type { DirectLink } from "../direct/link.ts";
import type { EdgeDurability } from "../durability.ts";
import { Fifo } from "../fifo.ts";
import { type Chunk, type Message, mergeCounts, type Probe } from "../protocol.ts";
import { isUnread, type Origin, parseProbe, type StreamInfo } from "../wire.ts";
import type { Receiver } from "./receiver.ts";
import { Stream } from "./stream.ts";
import { Subscriptions } from "./subscriptions.ts";

/** This many ended streams are still reported, so that their final counts get through. */
const PAST_STREAMS = 4;
/** What is read after a handler, before the event loop has been idle for this long, must have been there already. */
const IDLE_AFTER_BLOCK_MS = 5;

export interface Delivery {
  message: Message;
  /** When the message arrived, in cluster time. */
  arrivedAt: number;
  /** The same moment on the monotonic clock, for durations that a correction of cluster time must not change. */
  queuedAt: number;
  /** Rises with each arrival in this process, on any input. */
  order: number;
  origin: Stream;
  receiver: Receiver;
}

export interface InletEvents {
  /** A message has come, or the input has closed. */
  change(): void;
  /** Messages on a lossless edge were lost when their producer died. */
  lost(count: number): void;
  /** A stream has been heard of for the first time. */
  opened?(stream: Stream): void;
}

let arrivals = 0;

export class Inlet {
  readonly spec: EdgeSpec;
  readonly subject: string;
  /** Whether the consumer is a program that maps large messages itself, so that only their headers are read here. */
  headersOnly = false;
  readonly #edgeContext: EdgeContext;
  readonly #events: InletEvents;
  readonly #durability: EdgeDurability | undefined;
  readonly #key: string;
  readonly #queue = new Fifo<Delivery>();
  /** The present stream of each of the producer's replicas. */
  readonly #current: (Stream | undefined)[] = [];
  /** Absent if the producer is in this process. */
  readonly #subscriptions: Subscriptions | undefined;
  readonly #latency = emptyHistogram();
  #past: Stream[] = [];
  #bytes = 0;
  /** How many messages have been requested from producers that were not yet heard from. */
  #early = 0;
  #program: string | undefined;
  #hasLinked = false;
  #stalled = false;
  #muted = false;
  #left = false;

  constructor(edgeContext: EdgeContext, spec: EdgeSpec, events: InletEvents, durability?: EdgeDurability) {
    this.spec = spec;
    this.subject = subjects.output(edgeContext.dataflow, spec.from.node, spec.from.output);
    this.#edgeContext = edgeContext;
    this.#events = events;
    this.#durability = durability;
    this.#key = readerKey(spec.to.node, spec.to.input, edgeContext.replica);
    if (spec.local) {
      edgeContext.loopback.readers.set(this.#key, {
        chunk: (chunk) => this.#take(edgeContext, [chunk]),
        probe: (probe) => this.#probed(probe),
      });
      return;
    }
    const onProbe = (_: string, json: Buffer): void => this.#onProbe(json);
    this.#subscriptions = new Subscriptions(edgeContext, spec, this.#key, this.#onChunk, onProbe);
  }

  get depth(): number {
    return this.#queue.length;
  }

  /**
   * Whether nothing is queued and the producer has ended. One that may be restarted has not ended until its daemon
   * says so.
   */
  get closed(): boolean {
    if (this.#queue.length > 0) return false;
    const trusted = this.spec.local || !this.spec.from.restarts;
    return this.#forEachReplica(
      (stream) => stream.finalSent !== undefined || (trusted && !stream.cutOver && !stream.superseded),
    );
  }

  /** Whether nothing is queued, and all that the producer still sends goes to this node's next generation. */
  get drained(): boolean {
    return (
      this.#queue.length === 0 &&
      this.#forEachReplica((stream) => stream.finalSent !== undefined || !stream.superseded)
    );
  }

  /** Whether every producer has closed, although messages may still be queued. */
  get receivedAll(): boolean {
    return this.#forEachReplica(() => true);
  }

  /** Whether newer messages than the queued ones are on their way. */
  get behind(): boolean {
    return this.#current.some((stream) => stream?.receiver.behind);
  }

  /** Oldest first. */
  get streams(): Stream[] {
    return [...this.#past, ...this.#current.filter((stream) => stream !== undefined)];
  }

  /** The streams that may yet bring messages, or whose messages are queued. */
  get openStreams(): Stream[] {
    return this.streams.filter((stream) => !stream.receiver.closed || this.firstOf(stream));
  }

  /** Tells the producers on this machine of the socket on which the consumer's program takes messages itself. */
  offerProgram(socket: string | undefined): void {
    if (socket === this.#program) return;
    this.#program = socket;
    for (const stream of this.streams) {
      stream.program = socket;
      if (stream.link) stream.receiver.ack();
    }
  }

  /** The oldest queued message of a stream. */
  firstOf(stream: Stream): Delivery | undefined {
    return this.#queue.at(this.#queue.findIndex(({ origin }) => origin === stream));
  }

  /** Makes a queued message the next to be taken. */
  bringForward(delivery: Delivery): void {
    this.#queue.moveToFront(delivery);
  }

  /** Grants credit for at least this many waiting messages from now on. */
  widenQueue(size: number): void {
    this.spec.queueSize = Math.max(this.spec.queueSize, size);
    for (const { receiver } of this.streams) receiver.widenQueue(size);
  }

  /** Takes chunks that have come without NATS. */
  receive(stream: Stream, chunks: Chunk[]): void {
    if (this.#current[stream.replica] !== stream) return;
    if (chunks.length === 1 && stream.holdIfEarly(chunks[0] as Chunk)) return;
    this.#take(stream, chunks);
    for (let next = stream.takeEarly(); next; next = stream.takeEarly()) this.#take(stream, [next]);
  }

  peek(index = 0): Delivery | undefined {
    return this.#queue.at(index);
  }

  /** The caller settles what it takes with the delivery's receiver, in order. On a lossy edge it does so at once. */
  take(now: number): Delivery | undefined {
    const delivery = this.#queue.shift();
    if (!delivery) return undefined;
    this.#bytes += delivery.message.body.length;
    recordIn(this.#latency, Math.max(0, now - delivery.message.envelope.sentAt));
    return delivery;
  }

  /**
   * Applies what the coordinator says of the producer: which attempts are over, and which replicas have ended for
   * good.
   */
  follow({ lives: attempts, sent }: Peers): void {
    if (this.spec.local) return;
    for (const attempt of attempts) {
      if (attempt.node !== this.spec.from.node) continue;
      this.spec.from.replicas = Math.max(this.spec.from.replicas, attempt.replica + 1);
      const stream = attempt.ended ? this.#streamOf(attempt) : this.#current[attempt.replica];
      if (!stream || stream.epoch > attempt.epoch) continue;
      if (attempt.ended) stream.finalSent ??= sent[stream.key] ?? 0;
      else if (stream.lineage < attempt.lineage) this.#giveUp(stream, sent[stream.key] ?? 0, true);
      if (stream.epoch < attempt.epoch) this.#moveOn(stream, attempt.epoch);
    }
    this.#events.change();
  }

  /** On a pulled input, asks each replica of the producer for more. */
  request(count: number, unlessAsked?: "unless asked"): void {
    const open = this.#current.filter((stream) => stream && !stream.receiver.closed) as Stream[];
    for (const { receiver } of open) if (!(unlessAsked && receiver.asking)) receiver.request(count);
    if (unlessAsked) this.#early = Math.max(this.#early, count);
    else this.#early = open.length < this.spec.from.replicas ? this.#early + count : count;
  }

  setStalled(stalled: boolean): void {
    this.#stalled = stalled;
    for (const stream of this.#current) stream?.receiver.setStalled(stalled);
  }

  /**
   * A muted inlet sends no acks, so senders stop at their limit in flight. Those of a lossy edge then skip messages.
   */
  setMuted(muted: boolean): void {
    if (muted === this.#muted) return;
    this.#muted = muted;
    for (const stream of this.streams) {
      stream.muted = muted;
      stream.receiver.ack();
    }
  }

  /** Leaves the edge, and no longer answers probes. It is for an input that ends before its process does. */
  dispose(): void {
    this.setMuted(false);
    this.leave();
    this.#subscriptions?.endProbes();
    if (this.spec.local) this.#edgeContext.loopback.readers.delete(this.#key);
    for (const { token } of this.streams) this.#edgeContext.links?.readers.delete(token);
  }

  /** Takes nothing more, and releases the senders. */
  leave(): void {
    this.#left = true;
    this.#queue.clear();
    for (const { receiver } of this.streams) receiver.leave();
    this.#subscriptions?.endChunks();
  }

  flush(): void {
    for (const stream of this.#current) stream?.receiver.flush();
  }

  /** `busy` is whether the consumer is handling an event. */
  tick(busy = false): void {
    this.flush();
    // A dead producer's last messages may lie unread in the program's socket.
    if (busy && this.#program !== undefined) return;
    for (const stream of this.#current)
      if (stream?.waitedEnough()) this.#giveUp(stream, stream.finalSent ?? 0, false);
  }

  measure(
    { streams, inputs }: Readings,
    ofConsumer: Omit<Readings["inputs"][string], "bytes" | "latency">,
  ): void {
    inputs[this.#key] = { bytes: this.#bytes, latency: this.#latency, ...ofConsumer };
    for (const { key, receiver } of this.streams) streams[key] = mergeCounts(streams[key], receiver.counts);
  }

  /** Whether the stream of every replica has closed, and passes the test. */
  #forEachReplica(test: (stream: Stream) => boolean): boolean {
    const { local, from } = this.spec;
    const [first, end] = local
      ? [this.#edgeContext.replica, this.#edgeContext.replica + 1]
      : [0, from.replicas];
    for (let replica = first; replica < end; replica++) {
      const stream = this.#current[replica];
      if (!stream?.receiver.closed || !test(stream)) return false;
    }
    return true;
  }

  readonly #onChunk = (headers: string, bytes: Buffer): void => {
    if (isUnread(headers)) return;
    const parsed = parseChunks(headers, bytes);
    if (!parsed) this.#edgeContext.malformed();
    // A stream that has a direct link may overhear what is published for others.
    else if (!this.#current[parsed.origin.replica]?.link?.open) this.#take(parsed.origin, parsed.chunks);
  };

  #take({ replica, epoch }: Origin, chunks: Chunk[]): void {
    const origin = this.#current[replica];
    if (origin?.epoch !== epoch || origin.superseded) return;
    origin.quietTicks = 0;
    const { receiver } = origin;
    const { clock, blocked } = this.#edgeContext;
    const readAt = clock.after(chunks.at(-1)?.envelope?.sentAt ?? 0);
    const wasBlocked =
      blocked !== undefined &&
      (chunks[0]?.envelope?.sentAt ?? 0) < blocked.until &&
      performance.nodeTiming.idleTime - blocked.idleMs < IDLE_AFTER_BLOCK_MS;
    const queuedAt = monotonic();
    for (const chunk of chunks) {
      if (chunk.notice && !this.#fetch(origin, chunk)) continue;
      const message = receiver.onChunk(chunk);
      if (!message) continue;
      // A message that lay unread while a handler ran has been waiting for the node, and not for the network.
      const { sentAt } = message.envelope;
      const arrivedAt = wasBlocked && sentAt < blocked.until ? Math.max(sentAt, blocked.from) : readAt;
      this.#queue.push({ message, arrivedAt, queuedAt, order: arrivals++, origin, receiver });
      if (this.spec.lossy && this.#queue.length > this.spec.queueSize) {
        const oldest = this.#queue.shift() as Delivery;
        oldest.receiver.settle(oldest.message, false);
        if (oldest.message.notice) this.#edgeContext.memory?.release(oldest.message.body);
      }
      this.#events.change();
    }
  }

  /**
   * Reads a message from shared memory. If that fails, the sender sees a loss, and sends the bytes from then on.
   */
  #fetch(origin: Stream, chunk: Chunk): boolean {
    if (!chunk.notice || !origin.receiver.wants(chunk)) return false;
    const bytes = this.#edgeContext.memory?.read(chunk.notice, chunk.size, this.headersOnly);
    if (bytes) Object.assign(chunk, { bytes, owned: true });
    else origin.maps = false;
    return bytes !== undefined;
  }

  #onProbe(json: Buffer, link?: DirectLink): void {
    this.#edgeContext.readJournal?.();
    const probe = parseProbe(json);
    if (probe) this.#probed(probe, link);
    else this.#edgeContext.malformed();
  }

  #probed(probe: Probe & StreamInfo, link?: DirectLink): void {
    const known = this.#current[probe.replica];
    if (probe.generation !== (this.spec.generation ?? 0) || probe.epoch < (known?.epoch ?? 0)) return;
    // The producer's other replicas must be waited for, even if the coordinator has not yet told of them.
    if (probe.epoch > (known?.epoch ?? 0))
      this.spec.from.replicas = Math.max(this.spec.from.replicas, probe.replicas);
    const stream = this.#streamOf(probe);
    if (stream.superseded) return;
    if (stream.epoch < probe.epoch) this.#moveOn(stream, probe.epoch);
    if (stream !== known) stream.joinedAfter = probe.settled;
    if (probe.stopping) this.#edgeContext.news?.heard(probe.failed);
    stream.cutOver ||= probe.cutOver;
    if (!this.spec.local) this.#noteWay(stream, probe, link);
    stream.receiver.onProbe(probe);
    stream.receiver.setStalled(this.#stalled);
    if (this.#left) stream.receiver.leave();
    if (stream !== known) this.#events.opened?.(stream);
    if (stream !== known && this.#early > 0) stream.receiver.request(this.#early);
    if (probe.closed || stream !== known) this.#events.change();
  }

  /** Offers a direct link to a producer on this machine, and listens on NATS for as long as any producer needs that. */
  #noteWay(stream: Stream, { linksOn, alone }: Probe & StreamInfo, link: DirectLink | undefined): void {
    const { links, machine } = this.#edgeContext;
    stream.link = link;
    stream.socket = linksOn === machine ? links?.listen() : undefined;
    if (stream.socket !== undefined && !link)
      links?.readers.set(stream.token, {
        chunks: (chunks) => this.receive(stream, chunks),
        probe: (json, via) => this.#onProbe(json, via),
      });
    // With one producer on a link, the others are asked for a way of their own too.
    this.#hasLinked ||= link !== undefined;
    [stream.wantsAlone, stream.alone] = [this.#hasLinked, alone === true];
    const served = this.#current.filter((other) => other?.alone && other.wantsAlone).length;
    this.#subscriptions?.hearBroadcasts(served < this.spec.from.replicas);
  }

  /** Returns the replica's present stream, or a new one if this attempt begins another. */
  #streamOf(origin: Origin & { lineage: number }): Stream {
    const known = this.#current[origin.replica];
    if (known && known.lineage >= origin.lineage) return known;
    if (known) {
      this.#giveUp(known, 0, true);
      this.#edgeContext.links?.readers.delete(known.token);
      const unsettled = ({ receiver: { counts } }: Stream): boolean => counts.settled < counts.sent;
      this.#past = [...this.#past, known].filter(
        (stream, index, all) => unsettled(stream) || index >= all.length - PAST_STREAMS,
      );
    }
    const stream = new Stream(this.#edgeContext, this.spec, this.#key, origin, this.#durability);
    stream.muted = this.#muted;
    stream.program = this.#program;
    this.#current[origin.replica] = stream;
    return stream;
  }

  #moveOn(stream: Stream, epoch: number): void {
    stream.epoch = epoch;
    stream.receiver.forgetProbes();
  }

  #giveUp(stream: Stream, sent: number, superseded: boolean): void {
    stream.superseded ||= superseded;
    const lost = stream.receiver.abandon(sent);
    if (lost > 0 && !this.spec.lossy && !this.#left) this.#events.lost(lost);
    this.#events.change();
  }
}
