/** The sending end of an output: it holds the sends that wait for credit from its consumers. */
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { Peers } from "../../protocol/node.ts";
import type { Readings } from "../../protocol/readings.ts";
import { token } from "../../protocol/subjects.ts";
import { Segment } from "../../shared-memory/segment.ts";
import { MIN_SHARED_BYTES } from "../../shared-memory/shared-memory.ts";
import type { EdgeContext } from "../context.ts";
import type { EdgeDurability } from "../durability.ts";
import { Fifo } from "../fifo.ts";
import { type Envelope, MAX_MESSAGE_BYTES } from "../protocol.ts";
import type { Consumer } from "./consumer.ts";
import { Fanout, NO_SHARES } from "./fanout.ts";
import type { Shares } from "./replica-router.ts";

/** Only sends that nobody awaits can get ahead of an edge's credit, and this bounds them. */
const MAX_WAITING_SENDS = 100_000;
const MAX_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES;
const HINT_AFTER_MS = 3000;

export interface OutletEvents {
  /** Any of the outlet's flags may have changed. */
  change(outlet: Outlet): void;
  hint(text: string): void;
}

/** How a message is divided among replicas. */
export interface Routing {
  /** What the body was made from, which saves decoding it. */
  value?: unknown;
  /** Whether the message is a run of records that were emitted one by one. */
  emitted?: boolean;
  /** The one replica that is to get it. */
  replica?: number;
  /** Whether a program has sent it already, on credit that it was granted. It then does not wait for more. */
  posted?: boolean;
}

interface WaitingSend {
  body: Uint8Array;
  envelope: Envelope;
  /** This has no `value`, since the sender may have changed that while the send waited. */
  routing: Routing;
  /** Undefined once the consumers have changed. */
  shares: Shares[] | undefined;
  resolve(): void;
  reject(error: unknown): void;
}

export class Outlet {
  readonly name: string;
  readonly subject: string;
  /** Whether one of its edges lies on a cycle. */
  cyclic = false;
  /** Whether one of its consumers asks for each message. */
  pulled = false;
  /**
   * A durable send never waits, since it may be one of many that commit together. Its caller waits afterwards
   * instead.
   */
  readonly durable: boolean;
  /** Called before anything but a post changes which number the next message gets, or who is to get it. */
  beforeRenumbering: (() => void) | undefined;
  readonly #edgeContext: EdgeContext;
  readonly #output: string;
  readonly #events: OutletEvents;
  readonly #fanout: Fanout;
  readonly #waiting = new Fifo<WaitingSend>();
  readonly #total = { messages: 0, bytes: 0 };
  readonly #hinted = new Set<EdgeSpec>();
  #waitingBytes = 0;
  #holder: Consumer | undefined;
  #closing = false;
  #closed = false;

  constructor(
    edgeContext: EdgeContext,
    output: string,
    edges: EdgeSpec[],
    events: OutletEvents,
    durability?: EdgeDurability,
  ) {
    this.name = `${edgeContext.node}/${output}`;
    this.durable = durability !== undefined;
    this.#edgeContext = edgeContext;
    this.#output = output;
    this.#events = events;
    this.#fanout = new Fanout(edgeContext, output, () => this.#admit(), durability);
    this.subject = this.#fanout.subject;
    this.#rewire(edges);
  }

  get consumers(): readonly Consumer[] {
    return this.#fanout.consumers;
  }

  get wired(): boolean {
    return this.consumers.length > 0;
  }

  /** Whether every edge that the start waits for has answered a probe. */
  get live(): boolean {
    return this.consumers.every(({ spec, cursor }) => spec.optional || cursor.connected || cursor.gone);
  }

  /** Whether it had consumers, and all of them have ended. */
  get abandoned(): boolean {
    return this.wired && this.consumers.every(({ cursor }) => cursor.gone);
  }

  get used(): boolean {
    return this.blocked || this.#total.messages > 0;
  }

  get blocked(): boolean {
    return this.#waiting.length > 0;
  }

  /** Whether durable sends have gone past some consumer's credit. */
  get overdrawn(): boolean {
    return this.#holder !== undefined;
  }

  /** Whether some consumer would take another message now. */
  get wanted(): boolean {
    return !this.blocked && this.#fanout.holder(NO_SHARES) === undefined;
  }

  /** How many small messages could be sent now, with no wait and no chance of a missing key. */
  get credit(): number {
    if (!this.wanted || this.consumers.some(({ spec }) => spec.partitionBy !== undefined)) return 0;
    return Math.max(0, Math.min(...this.consumers.map(({ cursor }) => cursor.credit)));
  }

  /** How many more bytes may be sent before a send waits. */
  get room(): number {
    return Math.min(...this.consumers.map(({ cursor }) => cursor.room));
  }

  /** Whether a tap or a NATS client gets its messages. */
  get observed(): boolean {
    return this.#fanout.observed;
  }

  /** Whether every consumer has finished with all that was sent. */
  get settled(): boolean {
    return (
      !this.blocked &&
      this.consumers.every(({ spec, cursor }) => spec.lossy || cursor.gone || cursor.unsettled === 0)
    );
  }

  /** Whether it is closed, and every consumer has received all that was sent to it. */
  get done(): boolean {
    return this.#closed && this.consumers.every(({ cursor }) => cursor.served);
  }

  /**
   * Allocates the memory for a payload that is about to be sent. It is shared memory if that spares some consumer a
   * copy.
   */
  allocate(size: number): Buffer {
    return this.lend(size)?.body(size) ?? Buffer.allocUnsafe(size);
  }

  lend(size: number): Segment | undefined {
    // A durable node's messages are copied to the hub anyway.
    if (size < MIN_SHARED_BYTES || size > MAX_MESSAGE_BYTES || this.durable) return undefined;
    const isMapped = this.consumers.some(({ cursor }) => cursor.maps && cursor.connected);
    return isMapped ? this.#edgeContext.memory?.lend(size) : undefined;
  }

  /**
   * Sends a message, and sets its send time as it leaves, unless it has one. It takes ownership of `body`. It returns a promise only if
   * it has to wait.
   */
  send(body: Uint8Array, envelope: Envelope, routing?: Routing): Promise<void> | undefined {
    if (this.#closing) throw this.#refusal("the node is closed.");
    if (body.length > MAX_MESSAGE_BYTES) {
      throw this.#refusal(
        `the message has ${body.length} bytes, and the limit is 512 MiB. Send it in parts.`,
      );
    }
    if (!routing?.posted) this.beforeRenumbering?.();
    const shares = this.#divide(body, envelope, routing);
    const holder = routing?.posted ? undefined : this.#fanout.holder(shares);
    if (this.durable || !(holder || this.blocked)) {
      this.#push(body, envelope, shares);
      if (holder) this.#admit();
      return undefined;
    }
    if (this.#waiting.length >= MAX_WAITING_SENDS || this.#waitingBytes + body.length > MAX_WAITING_BYTES) {
      throw this.#refusal(`${this.#waiting.length} earlier sends are still waiting. Await each send.`);
    }
    return new Promise((resolve, reject) => {
      this.#waiting.push({
        body,
        envelope,
        routing: { ...routing, value: undefined },
        shares,
        resolve,
        reject,
      });
      this.#waitingBytes += body.length;
      Segment.hold(body, 1);
      this.#admit();
    });
  }

  /** Closes the output, after the sends that are waiting. */
  close(): void {
    this.beforeRenumbering?.();
    this.#closing = true;
    this.#admit();
  }

  follow(edges: EdgeSpec[], peers: Peers, taps: string[], watched: boolean): void {
    if (this.#fanout.retiresAny(edges)) this.beforeRenumbering?.();
    this.#fanout.setWatched(watched);
    this.#rewire(edges);
    this.#fanout.follow(peers);
    this.#fanout.setTaps(taps);
    this.#admit();
  }

  /** Nothing more can be delivered: fails the sends that wait, and every later one. */
  abort(error: Error): void {
    this.#closing = true;
    for (let send = this.#waiting.shift(); send; send = this.#waiting.shift()) send.reject(error);
    this.#fanout.disconnect();
    this.#admit();
  }

  tick(): void {
    this.#fanout.tick();
    for (const { spec, held } of this.consumers) {
      if (spec.pull || held.totalMs < HINT_AFTER_MS || this.#hinted.has(spec)) continue;
      this.#hinted.add(spec);
      this.#events.hint(hintFor(this.name, spec));
    }
  }

  measure(readings: Readings): void {
    readings.outputs[token(this.#output)] = { ...this.#total };
    for (const consumer of this.consumers) consumer.measure(readings);
  }

  #rewire(edges: EdgeSpec[]): void {
    if (!this.#fanout.rewire(edges)) return;
    this.cyclic = edges.some((spec) => spec.cyclic);
    this.pulled = edges.some((spec) => spec.pull);
    for (let index = 0; index < this.#waiting.length; index++)
      (this.#waiting.at(index) as WaitingSend).shares = undefined;
  }

  #divide(body: Uint8Array, { metadata }: Envelope, routing: Routing | undefined): Shares[] {
    try {
      return this.#fanout.divide(
        { body, metadata, value: routing?.value, emitted: routing?.emitted },
        routing?.replica,
      );
    } catch (error) {
      throw this.#refusal(messageOf(error));
    }
  }

  /** Sends the waiting messages that have credit now. */
  #admit(): void {
    this.#holder?.held.stop();
    this.#holder = this.durable ? this.consumers.find(({ cursor }) => cursor.overdrawn) : undefined;
    for (let send = this.#waiting.at(0); send; send = this.#waiting.at(0)) {
      try {
        send.shares ??= this.#divide(send.body, send.envelope, send.routing);
        this.#holder = this.#fanout.holder(send.shares);
        if (this.#holder) break;
        this.#push(send.body, send.envelope, send.shares);
        send.resolve();
      } catch (error) {
        send.reject(error);
      }
      this.#waiting.shift();
      this.#waitingBytes -= send.body.length;
      Segment.hold(send.body, -1);
    }
    this.#holder?.held.start();
    if (this.#closing && !this.#closed && !this.blocked) {
      this.#closed = true;
      this.#fanout.close();
    }
    this.#events.change(this);
  }

  #push(body: Uint8Array, envelope: Envelope, shares: Shares[]): void {
    if (envelope.sentAt === 0) envelope.sentAt = this.#stamp();
    else this.#edgeContext.lastSend = Math.round(envelope.sentAt * 1000);
    try {
      envelope.readers = this.#fanout.push(body, envelope, shares);
    } catch (error) {
      throw this.#refusal(messageOf(error));
    }
    this.#total.messages++;
    this.#total.bytes += body.length;
  }

  /**
   * No two sends of a process get the same microsecond. Their times tell a recording their order, and a consumer which
   * span to name as its parent.
   */
  #stamp(): number {
    const context = this.#edgeContext;
    const now = Math.round(context.clock.now() * 1000);
    context.lastSend = Math.max(now, (context.lastSend ?? 0) + 1);
    // The clock has been set back by more than it will wait out.
    if (context.lastSend > now && context.clock.after(context.lastSend / 1000) < context.lastSend / 1000)
      context.lastSend = now;
    return context.lastSend / 1000;
  }

  #refusal(cause: string): HeadraceError {
    return new HeadraceError("failed", `Cannot send on "${this.name}": ${cause}`);
  }
}

function hintFor(output: string, { to, optional }: EdgeSpec): string {
  const remedy = optional
    ? "Start that dynamic node if it is not running"
    : 'Give that node "replicas" or a bigger machine';
  return (
    `"${output}" has waited ${HINT_AFTER_MS / 1000}s for "${to.node}/${to.input}". Nothing is lost. ${remedy}, raise the ` +
    'input\'s "queue_size" to ride out bursts, or set its "queue_policy: drop_oldest" to keep only the newest.'
  );
}
