/** An output on the mesh: its consumers, and the sends that wait for their credit. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Readings } from "../control/readings.ts";
import { subjects, token } from "../subjects.ts";
import { Consumer } from "./consumer.ts";
import { Fifo } from "./fifo.ts";
import { type Chunk, type Envelope, LIMITS, MAX_MESSAGE_BYTES } from "./protocol.ts";
import { Sender } from "./sender.ts";
import { type Site, tapQueueSize, tapWiring, type Wiring } from "./site.ts";
import { type Shares, Spread } from "./spread.ts";
import { headerPrefix } from "./wire.ts";

/** Sends that nobody awaits are the one way to get ahead of an edge's credit. */
const MAX_WAITING_SENDS = 100_000;
const MAX_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES;
const HINT_AFTER_MS = 3000;
/** Enough to survive being rounded to microseconds. */
const DISTINCT_MS = 0.002;
const NO_SHARES: Shares[] = [];

export interface OutletEvents {
  /** Anything that it tells of itself may have changed. */
  change(outlet: Outlet): void;
  hint(text: string): void;
}

/** How a message is divided among replicas. */
export interface Routing {
  /** What the body was made from, which saves decoding it. */
  value?: unknown;
  /** The one replica that is to get it. */
  replica?: number;
}

interface WaitingSend {
  body: Uint8Array;
  envelope: Envelope;
  /** For each spread. */
  shares: Shares[];
  resolve(): void;
  reject(error: unknown): void;
}

export class Outlet {
  readonly name: string;
  readonly subject: string;
  /** One of its edges lies on a cycle. */
  readonly cyclic: boolean;
  /** One of its consumers asks for each message. */
  readonly pulled: boolean;
  readonly #site: Site;
  readonly #output: string;
  readonly #events: OutletEvents;
  readonly #prefix: string;
  /** The stream of every message, which the consumers without replicas share. */
  readonly #common = new Sender((chunk) => this.#broadcast(chunk));
  readonly #sharing: Consumer[] = [];
  readonly #spreads: Spread[] = [];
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
    this.pulled = edges.some((wiring) => wiring.pull);
    this.#site = site;
    this.#output = output;
    this.#events = events;
    this.#prefix = headerPrefix(site);
    for (const wiring of edges) {
      if (!wiring.spread)
        this.#sharing.push(this.#connect(this.#common, wiring, wiring.local ? site.replica : 0));
      else {
        const lanes = Array.from({ length: wiring.to.replicas }, (_, replica) =>
          this.#connect(new Sender(), wiring, replica),
        );
        this.#spreads.push(new Spread(wiring, lanes));
      }
    }
    this.#consumers = [...this.#sharing, ...this.#spreads.flatMap((spread) => spread.lanes)];
  }

  get wired(): boolean {
    return this.#consumers.length > 0;
  }

  /** Every edge that the start waits for has been proven. */
  get live(): boolean {
    return this.#consumers.every(({ wiring, cursor }) => wiring.optional || cursor.connected || cursor.gone);
  }

  /** It had consumers, and all of them have ended. */
  get abandoned(): boolean {
    return this.wired && this.#consumers.every(({ cursor }) => cursor.gone);
  }

  get used(): boolean {
    return this.blocked || this.#total.messages > 0;
  }

  get blocked(): boolean {
    return this.#waiting.length > 0;
  }

  /** Somebody would take another message now. */
  get wanted(): boolean {
    return !this.blocked && this.#holderOf(NO_SHARES) === undefined;
  }

  /** Every consumer has finished with all that was sent. */
  get settled(): boolean {
    return (
      !this.blocked &&
      this.#consumers.every(({ wiring, cursor }) => wiring.lossy || cursor.gone || cursor.unsettled === 0)
    );
  }

  /** It is closed, and every consumer has had all that it is owed. */
  get done(): boolean {
    return this.#closed && this.#consumers.every(({ cursor }) => cursor.served);
  }

  /** Takes over `body`, and stamps the envelope as it leaves. Returns a promise only if it has to wait. */
  send(body: Uint8Array, envelope: Envelope, routing?: Routing): Promise<void> | undefined {
    if (this.#closing) throw this.#refusal("the node is closed.");
    if (body.length > MAX_MESSAGE_BYTES) {
      throw this.#refusal(
        `the message has ${body.length} bytes, and the limit is 512 MiB. Send it in parts.`,
      );
    }
    const shares = this.#spreads.length > 0 ? this.#divide(body, envelope, routing) : NO_SHARES;
    if (!this.blocked && !this.#holderOf(shares)) {
      this.#push(body, envelope, shares);
      return undefined;
    }
    if (this.#waiting.length >= MAX_WAITING_SENDS || this.#waitingBytes + body.length > MAX_WAITING_BYTES) {
      throw this.#refusal(`${this.#waiting.length} earlier sends are still waiting. Await each send.`);
    }
    return new Promise((resolve, reject) => {
      this.#waiting.push({ body, envelope, shares, resolve, reject });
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
    const ended = this.#consumers.filter(
      (consumer) => consumer.wiring.to.node === node && consumer.replica === replica,
    );
    for (const consumer of ended) consumer.disconnect();
    if (ended.length > 0) this.#admit();
  }

  setTaps(ids: string[]): void {
    for (const [id, tap] of this.#taps) if (!ids.includes(id) && this.#taps.delete(id)) tap.disconnect();
    const from = { node: this.#site.node, output: this.#output, replicas: 1 };
    for (const id of ids)
      if (!this.#taps.has(id)) this.#taps.set(id, this.#connect(this.#common, tapWiring(id, from), 0));
  }

  /** Nothing more can be delivered: fails the sends that wait, and every later one. */
  abort(error: Error): void {
    this.#closing = true;
    for (let send = this.#waiting.shift(); send; send = this.#waiting.shift()) send.reject(error);
    for (const consumer of [...this.#consumers, ...this.#taps.values()]) consumer.disconnect();
    this.#admit();
  }

  tick(): void {
    for (const sender of this.#senders()) sender.tick();
    for (const { wiring, held } of this.#consumers) {
      if (wiring.pull || held.totalMs < HINT_AFTER_MS || this.#hinted.has(wiring)) continue;
      this.#hinted.add(wiring);
      this.#events.hint(hintFor(this.name, wiring));
    }
  }

  measure(readings: Readings): void {
    readings.outputs[token(this.#output)] = { ...this.#total };
    for (const consumer of this.#consumers) consumer.measure(readings);
  }

  #senders(): Sender[] {
    return [this.#common, ...this.#spreads.flatMap(({ lanes }) => lanes.map((lane) => lane.sender))];
  }

  #connect(sender: Sender, wiring: Wiring, replica: number): Consumer {
    return new Consumer(this.#site, sender, wiring, replica, () => this.#admit());
  }

  #divide(body: Uint8Array, { metadata }: Envelope, routing: Routing | undefined): Shares[] {
    return this.#spreads.map((spread) => {
      try {
        return spread.divide({ body, metadata, value: routing?.value }, routing?.replica);
      } catch (error) {
        throw this.#refusal(`for "${spread.wiring.to.node}/${spread.wiring.to.input}", ${messageOf(error)}`);
      }
    });
  }

  #holderOf(shares: Shares[]): Consumer | undefined {
    for (const consumer of this.#sharing) if (consumer.holdsBack) return consumer;
    for (let index = 0; index < this.#spreads.length; index++) {
      const holder = this.#spreads[index]?.holder(shares[index]);
      if (holder) return holder;
    }
    return undefined;
  }

  /** Lets through what has credit now. */
  #admit(): void {
    this.#holder?.held.stop();
    this.#holder = undefined;
    for (let send = this.#waiting.at(0); send; send = this.#waiting.at(0)) {
      this.#holder = this.#holderOf(send.shares);
      if (this.#holder) break;
      this.#waiting.shift();
      this.#waitingBytes -= send.body.length;
      try {
        this.#push(send.body, send.envelope, send.shares);
        send.resolve();
      } catch (error) {
        send.reject(error);
      }
    }
    this.#holder?.held.start();
    if (this.#closing && !this.#closed && !this.blocked) {
      this.#closed = true;
      for (const sender of this.#senders()) sender.close();
    }
    this.#events.change(this);
  }

  #push(body: Uint8Array, envelope: Envelope, shares: Shares[]): void {
    envelope.sentAt = this.#stamp();
    if (this.#taps.size > 0)
      for (const { wiring } of this.#taps.values()) wiring.queueSize = tapQueueSize(body.length);
    try {
      this.#common.push(body, envelope);
      for (let index = 0; index < this.#spreads.length; index++) {
        for (const [lane, share] of (this.#spreads[index] as Spread).assign(body, shares[index]))
          lane.sender.push(share, envelope);
      }
    } catch (error) {
      throw this.#refusal(messageOf(error));
    }
    const seq = ++this.#total.messages;
    this.#total.bytes += body.length;
    // An output with no reader owes nothing to anyone, but a stock NATS client may be listening.
    if (this.wired || this.#taps.size > 0 || body.length > LIMITS.chunkBytes || this.#site.link.congested)
      return;
    this.#publish({ seq, offset: 0, size: body.length, bytes: body, envelope });
  }

  /** Sends on different outputs never share a time, since nothing else tells a recording their order. */
  #stamp(): number {
    this.#site.lastSend ??= { output: this.#output, at: 0 };
    const { clock, lastSend } = this.#site;
    lastSend.at = lastSend.output === this.#output ? clock.now() : clock.after(lastSend.at + DISTINCT_MS);
    lastSend.output = this.#output;
    return lastSend.at;
  }

  #broadcast(chunk: Chunk): void {
    let heardOutside = this.#taps.size > 0;
    for (const consumer of this.#sharing) {
      if (!consumer.wiring.local) heardOutside ||= consumer.cursor.connected;
      else if (consumer.cursor.connected) consumer.send(chunk);
    }
    if (heardOutside) this.#publish(chunk);
  }

  #publish(chunk: Chunk): void {
    this.#site.dispatcher.chunk(this.#common, this.subject, this.#prefix, chunk);
  }

  #refusal(cause: string): HeadraceError {
    return new HeadraceError("failed", `Cannot send on "${this.name}": ${cause}`);
  }
}

function hintFor(output: string, { to, optional }: Wiring): string {
  const remedy = optional
    ? "Start that dynamic node if it is not running"
    : 'Give that node "replicas" or a bigger machine';
  return (
    `"${output}" has waited ${HINT_AFTER_MS / 1000}s for "${to.node}/${to.input}". Nothing is lost. ${remedy}, raise the ` +
    'input\'s "queue_size" to ride out bursts, or set its "queue_policy: drop_oldest" to keep only the newest.'
  );
}
