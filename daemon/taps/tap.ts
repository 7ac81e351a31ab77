/** One client's view of one output of this machine's replicas. It gathers only as fast as the client takes. */
import { randomBytes } from "node:crypto";
import { Fifo } from "../../mesh/edge/fifo.ts";
import type { Message } from "../../mesh/edge/protocol.ts";
import { type Delivery, Inlet } from "../../mesh/edge/receive/inlet.ts";
import type { Stream } from "../../mesh/edge/receive/stream.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { type EdgeSpec, TAP_NODE, tapEdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { Piece, TapPage } from "../../mesh/protocol/inspect/topics.ts";
import { token } from "../../mesh/protocol/subjects.ts";
import type { DaemonContext } from "../context.ts";
import type { DataflowRunner } from "../runner/dataflow.ts";

/** Above this the tap stops acknowledging, and the producer skips. */
const GATHERED_BYTES = 8 * 2 ** 20;
/** Base64 and one message's metadata come on top, and leave a page below 700 KB. */
const PAGE_BYTES = 384 * 2 ** 10;
/** Word of a replica's end can overtake its last messages, so they are waited for this long. */
const LINGER_MS = 500;

const overheadOf = ({ envelope }: Message): number =>
  256 + 2 * ((envelope.metadata?.length ?? 0) + (envelope.baggage?.length ?? 0));

export class Tap {
  readAt = performance.now();
  readonly #dataflow: DataflowRunner;
  readonly #from: EdgeSpec["from"];
  readonly #inlet: Inlet;
  readonly #remove: () => void;
  readonly #streams: Stream[] = [];
  readonly #gathered = new Fifo<Delivery>();
  #gatheredBytes = 0;
  /** How much of the oldest message has been read. */
  #offset = 0;
  #activeAt = performance.now();

  constructor(context: DaemonContext, id: string, dataflow: DataflowRunner, from: EdgeSpec["from"]) {
    this.#dataflow = dataflow;
    this.#from = from;
    // Not the client's id: a tap that expired and is opened again is a new reader to the producer.
    const reader = randomBytes(8).toString("hex");
    const site = { ...context.mesh, dataflow: id, node: TAP_NODE, replica: 0, epoch: 1 };
    this.#inlet = new Inlet(site, tapEdgeSpec(reader, from), {
      change: () => this.#gather(),
      lost: () => {},
      opened: (stream) => this.#streams.push(stream),
    });
    this.#remove = dataflow.addTap({ id: reader, node: from.node, output: from.output });
  }

  read(): TapPage {
    this.readAt = performance.now();
    const pieces = this.#takePieces();
    this.#inlet.setMuted(this.#gatheredBytes > GATHERED_BYTES);
    const more = this.#gathered.length > 0;
    const ended = !more && !this.#producing && this.readAt - this.#activeAt > LINGER_MS;
    const attempts = this.#streams.map((stream) => {
      const { replica, epoch, joinedAfter, receiver } = stream;
      const sent = Math.max(receiver.counts.sent, this.#reportedTotal(stream));
      return { replica, epoch, joinedAfter, sent, over: ended || (!more && receiver.closed) };
    });
    return { pieces, lives: attempts, more, ended };
  }

  tick(): void {
    this.#inlet.tick();
    if (this.#producing) this.#activeAt = performance.now();
  }

  close(): void {
    this.#inlet.dispose();
    this.#remove();
  }

  get #producing(): boolean {
    return this.#dataflow.replicasOf(this.#from.node).some(({ state }) => !hasEnded(state));
  }

  /** A producer does not wait for a tap, so it may end before a probe has told of its last messages. */
  #reportedTotal({ replica, epoch }: Stream): number {
    const producer = this.#dataflow
      .replicasOf(this.#from.node)
      .find(({ setup, state }) => setup.replica === replica && setup.epoch === epoch && hasEnded(state));
    return producer?.report().readings.outputs[token(this.#from.output)]?.messages ?? 0;
  }

  #gather(): void {
    const delivery = this.#inlet.take(0);
    if (!delivery) return;
    delivery.receiver.settle(delivery.message, true);
    this.#gathered.push(delivery);
    this.#gatheredBytes += delivery.message.body.length + overheadOf(delivery.message);
    this.#inlet.setMuted(this.#gatheredBytes > GATHERED_BYTES);
  }

  #takePieces(): Piece[] {
    const pieces: Piece[] = [];
    for (let room = PAGE_BYTES; room > 0 && this.#gathered.length > 0; ) {
      const { message, origin } = this.#gathered.at(0) as Delivery;
      const { seq, body, envelope } = message;
      const offset = this.#offset;
      const length = Math.min(room, body.length - offset);
      pieces.push({
        replica: origin.replica,
        epoch: origin.epoch,
        seq,
        offset,
        size: body.length,
        bytes: Buffer.from(body.buffer, body.byteOffset + offset, length).toString("base64"),
        envelope: offset === 0 ? envelope : undefined,
      });
      room -= length + overheadOf(message);
      this.#offset += length;
      if (this.#offset < body.length) break;
      this.#offset = 0;
      this.#gathered.shift();
      this.#gatheredBytes -= body.length + overheadOf(message);
    }
    return pieces;
  }
}
