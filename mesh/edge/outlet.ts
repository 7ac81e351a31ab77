/** An output on the mesh: the edge protocol's sender on NATS subjects, with the sends that wait for credit. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { readerKey, streamKey, subjects } from "../subjects.ts";
import { Fifo } from "./fifo.ts";
import { type Chunk, type Counts, type Envelope, LIMITS, MAX_MESSAGE_BYTES, TICK_MS } from "./protocol.ts";
import { type Reader, Sender } from "./sender.ts";
import type { Site, Wiring } from "./site.ts";
import { formatProbe, headerPrefix, parseAck } from "./wire.ts";

/** Sends that nobody awaits are the one way to get ahead of an edge's credit. */
const MAX_WAITING_SENDS = 100_000;
const MAX_WAITING_BYTES = 2 * MAX_MESSAGE_BYTES;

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
  unsubscribe(): void;
}

export class Outlet {
  readonly name: string;
  readonly subject: string;
  readonly #site: Site;
  readonly #onChange: () => void;
  readonly #prefix: string;
  readonly #sender: Sender;
  readonly #consumers: Consumer[] = [];
  readonly #waiting = new Fifo<WaitingSend>();
  #waitingBytes = 0;
  #unheard = 0;
  #closing = false;

  /** `onChange` is called when `live`, `blocked` or `done` may have changed. */
  constructor(site: Site, output: string, edges: Wiring[], onChange: () => void) {
    this.name = `${site.node}/${output}`;
    this.subject = subjects.output(site.dataflow, site.node, output);
    this.#site = site;
    this.#onChange = onChange;
    this.#prefix = headerPrefix(site);
    this.#sender = new Sender((chunk) => this.#publish(this.subject, chunk));
    for (const wiring of edges) this.#connect(wiring, 0);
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

  get cyclic(): boolean {
    return this.#consumers.some(({ wiring }) => wiring.cyclic);
  }

  get done(): boolean {
    return this.#sender.done;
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
      this.#onChange();
    });
  }

  /** The close follows the sends that are waiting. */
  close(): void {
    if (this.#closing) return;
    this.#closing = true;
    if (!this.blocked) this.#sender.close();
  }

  /** A consumer has ended for good. */
  release(node: string, replica: number): void {
    for (const consumer of this.#consumers) {
      if (consumer.wiring.to.node !== node || consumer.replica !== replica) continue;
      consumer.unsubscribe();
      this.#sender.release(consumer.reader);
    }
    this.#admit();
  }

  /** Nothing more can be delivered: fails the sends that wait, and every later one. */
  abort(error: Error): void {
    this.#closing = true;
    for (let send = this.#waiting.shift(); send; send = this.#waiting.shift()) send.reject(error);
    for (const consumer of this.#consumers) consumer.unsubscribe();
  }

  tick(): void {
    this.#sender.tick();
  }

  /** For each stream: its counts, and how long its reader has not answered. */
  *streams(): Iterable<{ key: string; counts: Counts; silentMs: number }> {
    for (const { stream, reader } of this.#consumers) {
      const { counts, gone, silence } = reader.cursor;
      yield { key: stream, counts, silentMs: gone ? 0 : silence * TICK_MS };
    }
  }

  #connect(wiring: Wiring, replica: number): void {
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
    this.#consumers.push({ wiring, replica, stream: streamKey(key, ownReplica, epoch), reader, unsubscribe });
  }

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
      if (this.#closing && !this.blocked) this.#sender.close();
    }
    this.#onChange();
  }

  #push(body: Uint8Array, envelope: Envelope): void {
    envelope.sentAt = this.#site.clock.now();
    try {
      this.#sender.push(body, envelope);
    } catch (error) {
      throw this.#refusal(messageOf(error));
    }
    // An output with no edge owes nothing to anyone, but a stock NATS client may be listening.
    if (this.#consumers.length > 0) return;
    const seq = ++this.#unheard;
    if (body.length > LIMITS.chunkBytes || this.#site.link.congested) return;
    this.#publish(this.subject, { seq, offset: 0, size: body.length, bytes: body, envelope });
  }

  #publish(subject: string, chunk: Chunk): void {
    this.#site.dispatcher.chunk(this.#sender, subject, this.#prefix, chunk);
  }

  #refusal(cause: string): HeadraceError {
    return new HeadraceError("failed", `Cannot send on "${this.name}": ${cause}`);
  }
}
