/** One stream into an input: from one replica of the producer, for one attempt or, if it is durable, for all. */

import { randomBytes } from "node:crypto";
import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import { streamKey, subjects } from "../../protocol/subjects.ts";
import type { EdgeContext } from "../context.ts";
import type { DirectLink } from "../direct/link.ts";
import type { EdgeDurability } from "../durability.ts";
import { type Chunk, TICK_MS } from "../protocol.ts";
import { formatAck, type Origin } from "../wire.ts";
import { Receiver } from "./receiver.ts";

/**
 * Word that a producer has ended can overtake its last messages. They are waited for this long after the last one
 * came.
 */
const LINGER_TICKS = 500 / TICK_MS;

/** Any more that come before their turn are dropped, and so are sent again. */
const MAX_EARLY = 1024;

export class Stream implements Origin {
  readonly replica: number;
  /** The epoch of the producer's present attempt. Earlier ones are ignored. */
  epoch: number;
  /** The epoch in which this stream began. */
  readonly lineage: number;
  readonly key: string;
  /** The stream's key in a ledger, which keeps only the latest stream of each replica. */
  readonly position: string;
  readonly receiver: Receiver;
  /** The number of the last message before this input joined. */
  joinedAfter = 0;
  /** Whether it closed because the input's messages now go to the node's next generation. */
  cutOver = false;
  /** Whether the producer's next attempt will begin another stream. */
  superseded = false;
  /** Set once the producer has ended for good: how much it said it had sent. */
  finalSent: number | undefined;
  quietTicks = 0;
  muted = false;
  /** Whether messages may come through shared memory. It is true until a segment of this stream cannot be read. */
  maps: boolean;
  /** Names the stream in frames. Only its producer is told it. */
  readonly token = randomBytes(9).toString("base64url");
  /** The socket of this process, if the producer is on this machine. */
  socket: string | undefined;
  /** The socket of the program behind this proxy, while that takes the stream's messages itself. */
  program: string | undefined;
  /** The link on which the latest probe came. Acks go back the same way. */
  link: DirectLink | undefined;
  /** Whether to ask the producer for no broadcasts, and whether its latest probe said that it makes none. */
  wantsAlone = false;
  alone = false;
  readonly #lossy: boolean;
  /** By their numbers. */
  readonly #early = new Map<number, Chunk>();

  constructor(
    edgeContext: EdgeContext,
    spec: EdgeSpec,
    reader: string,
    origin: Origin & { lineage: number },
    durability?: EdgeDurability,
  ) {
    const { generation = 0, local } = spec;
    ({ replica: this.replica, epoch: this.epoch, lineage: this.lineage } = origin);
    this.key = streamKey(reader, this.replica, this.lineage, generation);
    this.position = `${reader}.${this.replica}`;
    this.#lossy = spec.lossy;
    this.maps = edgeContext.memory !== undefined;
    const acks = subjects.ack(edgeContext.dataflow, reader, this.replica);
    this.receiver = new Receiver({ ...spec, durable: durability !== undefined }, edgeContext.epoch, (ack) => {
      if (local) return edgeContext.loopback.ack(reader, ack);
      if (this.muted) return;
      const { socket, token, program, link } = this;
      const offer = socket === undefined ? {} : { link: { socket, token, program }, maps: this.maps };
      const about = { machine: edgeContext.machine, alone: this.wantsAlone || undefined };
      const json = formatAck({ ...ack, ...about, ...offer }, this.epoch, generation);
      if (!link?.open) return edgeContext.dispatcher.ack(acks, json);
      link.write(`ack\0${token}\0`, json);
      link.flush();
    });
    const saved = durability?.input(this.position);
    if (saved?.lineage === this.lineage) this.receiver.resume(saved);
  }

  /** Keeps a message that has overtaken an earlier one on a shortcut. Returns false if the chunk is not one. */
  holdIfEarly(chunk: Chunk): boolean {
    const isEarly = !this.#lossy && chunk.seq > this.receiver.received + 1 && (chunk.owned || chunk.notice);
    if (isEarly && this.#early.size < MAX_EARLY) this.#early.set(chunk.seq, chunk);
    return Boolean(isEarly);
  }

  /** The message that was held, and whose turn it now is. */
  takeEarly(): Chunk | undefined {
    if (this.#early.size === 0) return undefined;
    const { received } = this.receiver;
    for (const seq of this.#early.keys()) {
      if (seq > received) break;
      this.#early.delete(seq);
    }
    const next = this.#early.get(received + 1);
    this.#early.delete(received + 1);
    return next;
  }

  /** Counts a tick, and returns whether it is time to give up on what has not come. */
  waitedEnough(): boolean {
    return this.finalSent !== undefined && !this.receiver.closed && ++this.quietTicks > LINGER_TICKS;
  }
}
