/** An output on the mesh: the edge protocol's sender on NATS subjects, with the sends that wait for credit. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Readings } from "../control/readings.ts";
import { readerKey, streamKey, subjects, token } from "../subjects.ts";
import { Stopwatch } from "../telemetry/stopwatch.ts";
import { Fifo } from "./fifo.ts";
import { type Chunk, type Envelope, LIMITS, MAX_MESSAGE_BYTES, mergeCounts, TICK_MS } from "./protocol.ts";
import { type Reader, Sender } from "./sender.ts";
import { type Site, tapQueueSize, tapWiring, type Wiring } from "./site.ts";
import { formatProbe, headerPrefix, parseAck } from "./wire.ts";

/** Sends that nobody awaits are the one way to get ahead of an edge's credit. */
const MAX_WAITING_SENDS = 100_000;
const MAX_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES;
const HINT_AFTER_MS = 3000;
const SILENT_AFTER_MS = 2000;
/** Enough to survive being rounded to microseconds. */
const DISTINCT_MS = 0.002;

export interface OutletEvents {
  /** `live`, `blocked` or `done` may have changed. */
  change(outlet: Outlet): void;
  hint(text: string): void;
}

interface WaitingSend {
  body: Uint8Array;
  envelope: Envelope;
  resolve(): void;
  reject(error: unknown): void;
}

interface Consumer {
  wiring: Wiring;
  replica: number;
  stream: string;
  reader: Reader;
  held: Stopwatch;
  unsubscribe(): void;
}

export class Outlet {
  readonly name: string;
  readonly subject: string;
  /** One of its edges lies on a cycle. */
  readonly cyclic: boolean;
  readonly #site: Site;
  readonly #output: string;
  readonly #events: OutletEvents;
  readonly #prefix: string;
  readonly #sender: Sender;
  readonly #consumers: Consumer[];
  /** Taps are lossy readers that count for nothing, and that nothing waits for. */
  readonly #taps = new Map<string, Consumer>();
  readonly #waiting = new Fifo<WaitingSend>();
  readonly #total = { messages: 0, bytes: 0 };
  readonly #hinted = new Set<Wiring>();
  #waitingBytes = 0;
  #holder: Consumer | undefined;
  #closing = false;
  #closed = false;

  constructor(site: Site, output: string, edges: Wiring[], events: OutletEvents) {
    this.name = `${site.node}/${output}`;
    this.subject = subjects.output(site.dataflow, site.node, output);
    this.cyclic = edges.some((wiring) => wiring.cyclic);
    this.#site = site;
    this.#output = output;
    this.#events = events;
    this.#prefix = headerPrefix(site);
    this.#sender = new Sender((chunk) => this.#publish(this.subject, chunk));
    this.#consumers = edges.map((wiring) => this.#connect(wiring, 0));
  }

  /** Every edge that the start waits for has been proven. */
  get live(): boolean {
    return this.#consumers.every(
      ({ wiring, reader: { cursor } }) => wiring.optional || cursor.connected || cursor.gone,
    );
  }

  get blocked(): boolean {
    return this.#waiting.length > 0;
  }

  /** It is closed, and every consumer has had all that it is owed. */
  get done(): boolean {
    return this.#closed && this.#consumers.every(({ reader }) => reader.cursor.served);
  }

  /** Takes over `body`, and stamps the envelope as it leaves. Returns a promise only if it has to wait. */
  send(body: Uint8Array, envelope: Envelope): Promise<void> | undefined {
    if (this.#closing) throw this.#refusal("the node is closed.");
    if (body.length > MAX_MESSAGE_BYTES) {
      throw this.#refusal(
        `the message has ${body.length} bytes, and the limit is 512 MiB. Send it in parts.`,
      );
    }
    if (!this.blocked && this.#sender.hasCredit) {
      this.#push(body, envelope);
      return undefined;
    }
    if (this.#waiting.length >= MAX_WAITING_SENDS || this.#waitingBytes + body.length > MAX_WAITING_BYTES) {
      throw this.#refusal(`${this.#waiting.length} earlier sends are still waiting. Await each send.`);
    }
    return new Promise((resolve, reject) => {
      this.#waiting.push({ body, envelope, resolve, reject });
      this.#waitingBytes += body.length;
      this.#admit();
    });
  }

  /** The close follows the sends that are waiting. */
  close(): void {
    this.#closing = true;
    this.#admit();
  }

  /** A consumer has ended for good. */
  release(node: string, replica: number): void {
    for (const consumer of this.#consumers) {
      if (consumer.wiring.to.node === node && consumer.replica === replica) this.#disconnect(consumer);
    }
  }

  setTaps(ids: string[]): void {
    for (const [id, tap] of this.#taps) {
      if (!ids.includes(id) && this.#taps.delete(id)) this.#disconnect(tap);
    }
    const from = { node: this.#site.node, output: this.#output, replicas: 1 };
    for (const id of ids) if (!this.#taps.has(id)) this.#taps.set(id, this.#connect(tapWiring(id, from), 0));
  }

  /** Nothing more can be delivered: fails the sends that wait, and every later one. */
  abort(error: Error): void {
    this.#closing = true;
    for (let send = this.#waiting.shift(); send; send = this.#waiting.shift()) send.reject(error);
    for (const consumer of [...this.#consumers, ...this.#taps.values()]) this.#disconnect(consumer);
  }

  tick(): void {
    this.#sender.tick();
    for (const { wiring, held } of this.#consumers) {
      if (held.totalMs < HINT_AFTER_MS || this.#hinted.has(wiring)) continue;
      this.#hinted.add(wiring);
      this.#events.hint(hintFor(this.name, wiring));
    }
  }

  measure({ streams, silentMs, heldMs, outputs }: Readings): void {
    outputs[token(this.#output)] = { ...this.#total };
    for (const { stream, reader, held } of this.#consumers) {
      const { counts, gone, silence } = reader.cursor;
      streams[stream] = mergeCounts(streams[stream], counts);
      heldMs[stream] = held.totalMs;
      if (!gone && silence * TICK_MS > SILENT_AFTER_MS) silentMs[stream] = silence * TICK_MS;
    }
  }

  #connect(wiring: Wiring, replica: number): Consumer {
    const { dataflow, link, dispatcher, replica: ownReplica, epoch } = this.#site;
    const key = readerKey(wiring.to.node, wiring.to.input, replica);
    const unsubscribe = link.subscribe(subjects.ack(dataflow, key, ownReplica), (_, bytes) => {
      const ack = parseAck(bytes);
      if (!ack || (ack.to === epoch && !this.#sender.onAck(reader, ack))) this.#site.malformed();
      this.#admit();
    });
    const direct = subjects.direct(this.subject, key);
    const probes = subjects.probe(dataflow, key);
    const reader = this.#sender.add(wiring, {
      send: (chunk) => this.#publish(direct, chunk),
      probe: (probe) => dispatcher.probe(probes, formatProbe(probe, { replica: ownReplica, epoch })),
    });
    return {
      wiring,
      replica,
      stream: streamKey(key, ownReplica, epoch),
      reader,
      held: new Stopwatch(),
      unsubscribe,
    };
  }

  #disconnect(consumer: Consumer): void {
    consumer.unsubscribe();
    this.#sender.release(consumer.reader);
    this.#admit();
  }

  /** Lets through what has credit now. */
  #admit(): void {
    while (this.blocked && this.#sender.hasCredit) {
      const send = this.#waiting.shift() as WaitingSend;
      this.#waitingBytes -= send.body.length;
      try {
        this.#push(send.body, send.envelope);
        send.resolve();
      } catch (error) {
        send.reject(error);
      }
    }
    const reader = this.blocked ? this.#sender.holdingBack() : undefined;
    this.#holder?.held.stop();
    this.#holder = reader && this.#consumers.find((consumer) => consumer.reader === reader);
    this.#holder?.held.start();
    if (this.#closing && !this.#closed && !this.blocked) {
      this.#closed = true;
      this.#sender.close();
    }
    this.#events.change(this);
  }

  #push(body: Uint8Array, envelope: Envelope): void {
    envelope.sentAt = this.#stamp();
    if (this.#taps.size > 0) {
      for (const { wiring } of this.#taps.values()) wiring.queueSize = tapQueueSize(body.length);
    }
    try {
      this.#sender.push(body, envelope);
    } catch (error) {
      throw this.#refusal(messageOf(error));
    }
    const seq = ++this.#total.messages;
    this.#total.bytes += body.length;
    // An output with no reader owes nothing to anyone, but a stock NATS client may be listening.
    if (this.#consumers.length + this.#taps.size > 0) return;
    if (body.length > LIMITS.chunkBytes || this.#site.link.congested) return;
    this.#publish(this.subject, { seq, offset: 0, size: body.length, bytes: body, envelope });
  }

  /** Sends on different outputs never share a time, since nothing else tells a recording their order. */
  #stamp(): number {
    this.#site.lastSend ??= { output: this.#output, at: 0 };
    const { clock, lastSend } = this.#site;
    lastSend.at = lastSend.output === this.#output ? clock.now() : clock.after(lastSend.at + DISTINCT_MS);
    lastSend.output = this.#output;
    return lastSend.at;
  }

  #publish(subject: string, chunk: Chunk): void {
    this.#site.dispatcher.chunk(this.#sender, subject, this.#prefix, chunk);
  }

  #refusal(cause: string): HeadraceError {
    return new HeadraceError("failed", `Cannot send on "${this.name}": ${cause}`);
  }
}

function hintFor(output: string, { to, optional }: Wiring): string {
  const remedy = optional
    ? "Start that dynamic node if it is not running"
    : "Make that node faster or give it a bigger machine";
  return (
    `"${output}" has waited ${HINT_AFTER_MS / 1000}s for "${to.node}/${to.input}". Nothing is lost. ${remedy}, raise the ` +
    'input\'s "queue_size" to ride out bursts, or set its "queue_policy: drop_oldest" to keep only the newest.'
  );
}
