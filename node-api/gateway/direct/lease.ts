/**
 * While a program has a lease, it takes the messages of its plain inputs without asking: from its own links, and from
 * the copies that the proxy writes to its feed. The lease is recalled as soon as the next event might be anything else.
 */
import type { Socket } from "node:net";
import { decodeMetadata } from "../../../mesh/arrow/metadata.ts";
import { Payload } from "../../../mesh/arrow/payload.ts";
import { formatChunk } from "../../../mesh/edge/direct/wire.ts";
import { type Frame, type JoinedFrame, writeFrames } from "../../../mesh/edge/frames.ts";
import type { Chunk, Message } from "../../../mesh/edge/protocol.ts";
import type { Delivery } from "../../../mesh/edge/receive/inlet.ts";
import type { Stream } from "../../../mesh/edge/receive/stream.ts";
import { formatMicroseconds } from "../../../mesh/system/clock.ts";
import { edgeId } from "../../../mesh/telemetry/journey.ts";
import type { InputPort } from "../../runtime/inputs/input-port.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { MAX_INLINE_BYTES } from "./grant.ts";

/** The most events that a program finishes before it wakes the proxy. */
const MAX_UNREPORTED = 256;
/** The most that is copied ahead of what the program is known to have taken. Both are twice what it leaves unreported. */
const [MAX_COPIES, MAX_COPIED_BYTES] = [2 * MAX_UNREPORTED, 256 * 2 ** 10];

/** What a program has written down of a message that it took. The times are cluster time. */
export interface Taken {
  token: string;
  seq: number;
  arrivedAt: number;
  takenAt: number;
  traceparent: string;
}

interface Terms {
  every: number;
  /** The number of the last message that has been copied, for each stream of the lease. */
  copied: Map<Stream, number>;
}

export class Lease {
  readonly #instance: OperatorInstance;
  readonly #feed: Socket;
  /** The program's own socket, if it listens on one. */
  readonly #socket: string | undefined;
  readonly #ports: InputPort[];
  readonly #edgeIds: Map<InputPort, string>;
  /** By token. A stream stays here after its lease, since the program may still report on it. */
  #streams = new Map<string, { port: InputPort; stream: Stream }>();
  #terms: Terms | undefined;

  constructor(instance: OperatorInstance, feed: Socket, socket: string | undefined) {
    this.#instance = instance;
    this.#feed = feed;
    this.#socket = socket;
    this.#ports = instance.inbox.ports.filter(({ plain }) => plain);
    this.#edgeIds = new Map(this.#ports.map((port) => [port, edgeId(port.inlet.spec)]));
  }

  /** Gives the program a lease, unless it could not use one now. */
  grant(id: string): boolean {
    this.#terms = undefined;
    const streams = this.#liveStreams();
    if (streams.length === 0 || !this.#isAllowed) return false;
    const terms = { every: this.#every, copied: new Map(streams.map(({ stream }) => [stream, 0])) };
    const copies = this.#copiesUnder(terms);
    if (!copies) return false;
    this.#terms = terms;
    this.#streams = new Map(streams.map((entry) => [entry.stream.token, entry]));
    const listed = streams.flatMap(({ port, stream }) => {
      const { lossy, queueSize, cyclic } = port.inlet.spec;
      const next = port.inlet.firstOf(stream)?.message.seq ?? stream.receiver.received + 1;
      const edge = this.#edgeIds.get(port) as string;
      return [stream.token, port.name, `${next}`, lossy ? `${queueSize}` : "", edge, cyclic ? "1" : "0"];
    });
    this.#write([{ fields: ["lease", id, `${terms.every}`, ...listed] }, ...copies]);
    this.#offer(this.#socket);
    return true;
  }

  /** The program has asked for an event, and so no longer uses its lease. */
  end(): void {
    this.#terms = undefined;
  }

  /** For a program that will not read its links for now: its producers write to the proxy again. */
  withdraw(): void {
    this.end();
    this.#offer(undefined);
  }

  /** Copies the messages that have come, or recalls the lease. */
  update(): void {
    const terms = this.#terms;
    if (!terms) return;
    const streams = this.#liveStreams();
    const holds =
      this.#isAllowed &&
      terms.every === this.#every &&
      streams.length === terms.copied.size &&
      streams.every(({ stream }) => terms.copied.has(stream));
    const copies = holds ? this.#copiesUnder(terms) : undefined;
    if (!copies) this.recall();
    else if (copies.length > 0) this.#write(copies);
  }

  recall(): void {
    if (this.#terms) this.#write([{ fields: ["recall"] }]);
    this.end();
  }

  /** Takes a message that has come on one of the program's links. */
  receive(token: string, chunk: Chunk): void {
    const known = this.#streams.get(token);
    if (known) known.port.inlet.receive(known.stream, [chunk]);
    else this.#instance.session.edgeContext.links?.readers.get(token)?.chunks([chunk]);
  }

  /** Returns false if no lease has had that stream. */
  took({ token, seq, arrivedAt, takenAt, traceparent }: Taken): boolean {
    const known = this.#streams.get(token);
    if (!known) return false;
    const { inbox, session } = this.#instance;
    const { port, stream } = known;
    inbox.finish(takenAt);
    const delivery = port.inlet.firstOf(stream);
    if (delivery?.message.seq !== seq) {
      // The proxy dropped it, or gave up on it, while the program was taking it.
      stream.receiver.countDelivered(seq);
      return true;
    }
    delivery.arrivedAt = arrivedAt;
    port.inlet.bringForward(delivery);
    inbox.advance(port, { at: takenAt, traceparent });
    if (delivery.message.notice) session.edgeContext.memory?.release(delivery.message.body);
    return true;
  }

  /** Whether the next event can only be a message. A durable node's must wait for its commits. */
  get #isAllowed(): boolean {
    const { inbox, session, takesRecords, outputs } = this.#instance;
    if (session.ledger.durable || !session.letters.idle || takesRecords) return false;
    // The inbox asks for pulled messages, and heeds its consumers' requests, only when it is asked for an event.
    const isPulled =
      outputs.all.some(({ pulled }) => pulled) || inbox.ports.some(({ inlet }) => inlet.spec.pull);
    return inbox.hasOnlyMessages && !isPulled;
  }

  /** A short queue needs its credit back soon, and a close must follow its last message at once. */
  get #every(): number {
    const limits = this.#ports.map(({ inlet }) => {
      if (inlet.receivedAll && inlet.depth > 0) return 1;
      return inlet.spec.lossy ? MAX_UNREPORTED : Math.ceil(inlet.spec.queueSize / 4);
    });
    return Math.min(MAX_UNREPORTED, ...limits);
  }

  #liveStreams(): { port: InputPort; stream: Stream }[] {
    return this.#ports.flatMap((port) => port.inlet.openStreams.map((stream) => ({ port, stream })));
  }

  /** The frames of the messages that are yet to be copied. Undefined if the proxy must hand out what is waiting. */
  #copiesUnder({ copied }: Terms): JoinedFrame[] | undefined {
    const [port, another] = this.#instance.inbox.ports.filter(({ inlet }) => inlet.depth > 0);
    if (!port) return [];
    // The inbox decides between inputs, and which messages a lossy one drops.
    if (another || !port.plain || port.inlet.spec.lossy) return undefined;
    const frames: JoinedFrame[] = [];
    for (let index = 0, bytes = 0; index < MAX_COPIES && bytes < MAX_COPIED_BYTES; index++) {
      const delivery = port.inlet.peek(index);
      if (!delivery) break;
      const { message, origin } = delivery;
      bytes += weightOf(message);
      const last = copied.get(origin);
      if (last !== undefined && message.seq <= last) continue;
      if (last === undefined || !canBeCopied(message)) return undefined;
      copied.set(origin, message.seq);
      frames.push(this.#copyOf(delivery));
    }
    return frames;
  }

  #copyOf({ message: { seq, body, envelope, notice }, origin, arrivedAt }: Delivery): JoinedFrame {
    const chunk = { seq, offset: 0, size: body.length, bytes: body, envelope, notice };
    const head = formatChunk(origin.token, chunk, this.#instance.session.setup.memory?.folder);
    return { head: `${head}${formatMicroseconds(arrivedAt)}\0`, body: notice ? undefined : body };
  }

  #offer(socket: string | undefined): void {
    for (const { inlet } of this.#ports) inlet.offerProgram(socket);
  }

  #write(frames: (Frame | JoinedFrame)[]): void {
    if (this.#feed.writable) writeFrames(this.#feed, frames);
  }
}

/** What a message counts for, among those that a program leaves unreported. */
function weightOf({ body: { length } }: Message): number {
  return length < MAX_INLINE_BYTES ? length : Math.max(16 * 2 ** 10, length / 100);
}

/** One that is malformed becomes an `error` event, which only the inbox can make. */
function canBeCopied({ body, envelope, notice }: Message): boolean {
  if (!notice && body.length > MAX_INLINE_BYTES) return false;
  try {
    decodeMetadata(envelope.metadata);
    return new Payload(body).check() === undefined;
  } catch {
    return false;
  }
}
