/** An input on the mesh: a receiver for each stream that feeds it, and the queue that they share. */
import type { Readings } from "../control/readings.ts";
import { readerKey, streamKey, subjects } from "../subjects.ts";
import { emptyHistogram, recordIn } from "../telemetry/histogram.ts";
import { isBatch, splitBatch } from "./batch.ts";
import { Fifo } from "./fifo.ts";
import { type Chunk, type Message, mergeCounts, type Probe, TICK_MS } from "./protocol.ts";
import { Receiver } from "./receiver.ts";
import { type Site, TAP_NODE, type Wiring } from "./site.ts";
import { formatAck, type Origin, parseChunk, parseProbe } from "./wire.ts";

/** News of a producer's end can overtake its last messages. They get this long, from the last that came. */
const LINGER_TICKS = 500 / TICK_MS;

export interface Delivery {
  message: Message;
  /** Cluster time. */
  arrivedAt: number;
  /** Rises with each arrival in this process, on any input. */
  order: number;
  origin: Origin;
  receiver: Receiver;
}

export interface InletEvents {
  /** A message has come, or the input has closed. */
  change(): void;
  /** Messages on a lossless edge died with their producer. */
  lost(count: number): void;
  /** A life of the producer has been heard of for the first time. */
  opened?(stream: Stream): void;
}

export interface Stream extends Origin {
  receiver: Receiver;
  /** The number of the last message before this input joined. */
  joinedAfter: number;
  /** Set once the producer is known to have ended: how much it said it had sent. */
  finalSent: number | undefined;
  quietTicks: number;
}

let arrivals = 0;

export class Inlet {
  readonly wiring: Wiring;
  readonly subject: string;
  readonly #site: Site;
  readonly #events: InletEvents;
  readonly #key: string;
  readonly #queue = new Fifo<Delivery>();
  /** By the producer's replica. */
  readonly #streams: (Stream | undefined)[];
  readonly #unsubscribe: (() => void)[];
  readonly #unsubscribeProbes: () => void;
  readonly #latency = emptyHistogram();
  #bytes = 0;
  /** What has been asked of producers that were not yet heard from. */
  #early = 0;
  #stalled = false;
  #muted = false;
  #left = false;

  constructor(site: Site, wiring: Wiring, events: InletEvents) {
    this.wiring = wiring;
    this.subject = subjects.output(site.dataflow, wiring.from.node, wiring.from.output);
    this.#site = site;
    this.#events = events;
    this.#key = readerKey(wiring.to.node, wiring.to.input, site.replica);
    this.#streams = Array.from({ length: wiring.from.replicas });
    if (wiring.local) {
      this.#unsubscribe = [];
      this.#unsubscribeProbes = () => site.loopback.readers.delete(this.#key);
      site.loopback.readers.set(this.#key, {
        chunk: (chunk) => this.#take({ replica: site.replica, epoch: site.epoch }, [chunk]),
        probe: (probe) => this.#probed({ replica: site.replica, epoch: site.epoch, ...probe }),
      });
      return;
    }
    // A replica's stream is numbered for it alone, so the output's own subject is not for it.
    const direct = subjects.direct(this.subject, this.#key);
    this.#unsubscribe = (wiring.spread ? [direct] : [this.subject, direct]).map((subject) =>
      site.link.subscribe(subject, this.#onChunk),
    );
    // A probe that gets through proves the subscriptions that were made before its own.
    this.#unsubscribeProbes = site.link.subscribe(subjects.probe(site.dataflow, this.#key), this.#onProbe);
  }

  get depth(): number {
    return this.#queue.length;
  }

  /** Nothing is queued, and nothing more will come. */
  get closed(): boolean {
    return (
      this.#queue.length === 0 &&
      this.#streams.every(
        (stream, replica) => stream?.receiver.closed || (this.wiring.local && replica !== this.#site.replica),
      )
    );
  }

  /** Newer messages than the queued ones are on their way. */
  get behind(): boolean {
    return this.#streams.some((stream) => stream?.receiver.behind);
  }

  peek(): Delivery | undefined {
    return this.#queue.at(0);
  }

  /** The caller settles what it takes with the delivery's receiver, before it takes another. */
  take(now: number): Delivery | undefined {
    const delivery = this.#queue.shift();
    if (!delivery) return undefined;
    this.#bytes += delivery.message.body.length;
    recordIn(this.#latency, Math.max(0, now - delivery.message.envelope.sentAt));
    return delivery;
  }

  /** A replica of the producer has ended for good. `sent` has what is known of each stream's length. */
  producerEnded(origin: Origin, sent: Record<string, number>): void {
    if (this.wiring.local) return;
    const stream = this.#streams[origin.replica] ?? this.#open(origin);
    stream.finalSent ??= sent[streamKey(this.#key, stream.replica, stream.epoch)] ?? 0;
  }

  /** On a pulled input, asks each replica of the producer for more. */
  request(count: number, unlessAsked?: "unless asked"): void {
    for (const stream of this.#streams) {
      if (stream && !stream.receiver.closed && !(unlessAsked && stream.receiver.asking))
        stream.receiver.request(count);
    }
    if (unlessAsked) this.#early = Math.max(this.#early, count);
    else this.#early = this.#streams.includes(undefined) ? this.#early + count : count;
  }

  setStalled(stalled: boolean): void {
    this.#stalled = stalled;
    for (const stream of this.#streams) stream?.receiver.setStalled(stalled);
  }

  /** With no acks, senders stop once they have their limit in flight. Those of a lossy edge then skip. */
  setMuted(muted: boolean): void {
    if (muted === this.#muted) return;
    this.#muted = muted;
    for (const stream of this.#streams) stream?.receiver.ack();
  }

  /** Leaves, and no longer answers probes. For an input that its process outlives. */
  dispose(): void {
    this.#muted = false;
    this.leave();
    this.#unsubscribeProbes();
  }

  /** Takes nothing more, and releases the senders. */
  leave(): void {
    this.#left = true;
    this.#queue.clear();
    for (const stream of this.#streams) stream?.receiver.leave();
    for (const unsubscribe of this.#unsubscribe) unsubscribe();
  }

  flush(): void {
    for (const stream of this.#streams) stream?.receiver.flush();
  }

  tick(): void {
    this.flush();
    for (const stream of this.#streams) {
      if (stream?.finalSent === undefined || stream.receiver.closed || ++stream.quietTicks <= LINGER_TICKS)
        continue;
      const lost = stream.receiver.abandon(stream.finalSent);
      if (lost > 0 && !this.wiring.lossy && !this.#left) this.#events.lost(lost);
      this.#events.change();
    }
  }

  measure({ streams, inputs }: Readings, ofConsumer: { idleMs: number; missedDeadlines: number }): void {
    inputs[this.#key] = { bytes: this.#bytes, latency: this.#latency, ...ofConsumer };
    for (const stream of this.#streams) {
      if (!stream) continue;
      const key = streamKey(this.#key, stream.replica, stream.epoch);
      streams[key] = mergeCounts(streams[key], stream.receiver.counts);
    }
  }

  readonly #onChunk = (headers: string, bytes: Buffer): void => {
    const chunk = parseChunk(headers, bytes);
    const chunks = chunk && (isBatch(headers) ? splitBatch(headers, chunk) : [chunk]);
    if (!chunk || !chunks) {
      this.#site.malformed();
      return;
    }
    this.#take(chunk, chunks);
  };

  #take({ replica, epoch }: Origin, chunks: Chunk[]): void {
    const stream = this.#streams[replica];
    if (stream?.epoch !== epoch) return;
    stream.quietTicks = 0;
    const arrivedAt = this.#site.clock.after(chunks.at(-1)?.envelope?.sentAt ?? 0);
    for (const each of chunks) this.#accept(stream, each, arrivedAt);
  }

  #accept(origin: Stream, chunk: Chunk, arrivedAt: number): void {
    const { receiver } = origin;
    const message = receiver.onChunk(chunk);
    if (!message) return;
    this.#queue.push({ message, arrivedAt, order: arrivals++, origin, receiver });
    if (this.wiring.lossy && this.#queue.length > this.wiring.queueSize) {
      const oldest = this.#queue.shift() as Delivery;
      oldest.receiver.settle(oldest.message, false);
    }
    this.#events.change();
  }

  readonly #onProbe = (_: string, bytes: Buffer): void => {
    const probe = parseProbe(bytes);
    if (probe && probe.replica < this.#streams.length) this.#probed(probe);
    else this.#site.malformed();
  };

  #probed(probe: Probe & Origin): void {
    const known = this.#streams[probe.replica];
    // A tap is owed nothing by an earlier life, so it moves on at once.
    const superseded = known && known.epoch < probe.epoch && this.wiring.to.node === TAP_NODE;
    const stream = known && !superseded ? known : this.#open(probe, probe.settled);
    if (stream.epoch !== probe.epoch) return;
    stream.receiver.onProbe(probe);
    stream.receiver.setStalled(this.#stalled);
    if (this.#left) stream.receiver.leave();
    if (stream !== known && this.#early > 0) stream.receiver.request(this.#early);
    if (probe.closed) this.#events.change();
  }

  #open({ replica, epoch }: Origin, joinedAfter = 0): Stream {
    const { dataflow, dispatcher, loopback } = this.#site;
    const acks = subjects.ack(dataflow, this.#key, replica);
    const receiver = new Receiver(this.wiring, this.#site.epoch, (ack) => {
      if (this.wiring.local) loopback.ack(this.#key, ack);
      else if (!this.#muted) dispatcher.ack(acks, formatAck(ack, epoch));
    });
    const stream = { replica, epoch, receiver, joinedAfter, finalSent: undefined, quietTicks: 0 };
    this.#streams[replica] = stream;
    this.#events.opened?.(stream);
    return stream;
  }
}
