/** One reader of an output, and the way to it: NATS subjects, or the loopback if it is in this process. */

import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { Readings } from "../../protocol/readings.ts";
import { readerKey, streamKey, subjects } from "../../protocol/subjects.ts";
import { Stopwatch } from "../../telemetry/stopwatch.ts";
import type { EdgeContext } from "../context.ts";
import type { EdgeDurability } from "../durability.ts";
import { type Chunk, mergeCounts, type Probe, TICK_MS } from "../protocol.ts";
import { formatProbe, headerPrefix, parseAck, type StreamInfo } from "../wire.ts";
import type { Cursor } from "./cursor.ts";
import type { Reader, Sender } from "./sender.ts";

const SILENT_AFTER_MS = 2000;

export class Consumer {
  readonly spec: EdgeSpec;
  readonly replica: number;
  readonly sender: Sender;
  readonly cursor: Cursor;
  /** The reader's `streamKey`. */
  readonly key: string;
  /** Runs while a send waits for this reader's credit. */
  readonly held = new Stopwatch();
  readonly #reader: Reader;
  readonly #unsubscribe: () => void;

  constructor(
    edgeContext: EdgeContext,
    sender: Sender,
    spec: EdgeSpec,
    replica: number,
    onAck: () => void,
    durability?: EdgeDurability,
  ) {
    const { dataflow, link, dispatcher, loopback, epoch } = edgeContext;
    const { generation = 0 } = spec;
    const lineage = (durability && edgeContext.lineage) || epoch;
    const key = readerKey(spec.to.node, spec.to.input, replica);
    const greeted = (probe: Probe): Probe & StreamInfo => {
      const { stopping = false, failed = false } = edgeContext.news ?? {};
      return {
        replica: edgeContext.replica,
        replicas: spec.from.replicas,
        epoch,
        lineage,
        generation,
        stopping,
        failed,
        ...probe,
      };
    };
    this.spec = spec;
    this.replica = replica;
    this.sender = sender;
    this.key = streamKey(key, edgeContext.replica, lineage, generation);

    let route: Omit<Reader, "cursor">;
    if (spec.local) {
      loopback.senders.set(key, (ack) => sender.onAck(this.#reader, ack) && onAck());
      this.#unsubscribe = () => loopback.senders.delete(key);
      route = {
        send: (chunk) => loopback.chunk(key, chunk),
        probe: (probe) => loopback.probe(key, greeted(probe)),
      };
    } else {
      this.#unsubscribe = link.subscribe(subjects.ack(dataflow, key, edgeContext.replica), (_, bytes) => {
        const ack = parseAck(bytes);
        const ours = ack?.to === epoch && ack.generation === generation;
        if (!ack || (ours && !sender.onAck(this.#reader, ack))) edgeContext.malformed();
        onAck();
      });
      const direct = subjects.direct(
        subjects.output(dataflow, edgeContext.node, spec.from.output),
        key,
        generation,
      );
      const probes = subjects.probe(dataflow, key);
      const prefix = headerPrefix(edgeContext);
      route = {
        send: (chunk) => dispatcher.chunk(sender, direct, prefix, chunk),
        probe: (probe) => dispatcher.probe(probes, formatProbe(greeted(probe))),
      };
    }
    this.#reader = sender.add(spec, route, durability?.reader(this.key));
    this.cursor = this.#reader.cursor;
  }

  /** Whether the next message would have to wait for this reader. */
  get holdsBack(): boolean {
    return this.cursor.holdsBack;
  }

  /** Whether what is sent now can be expected to reach it. */
  get isExpected(): boolean {
    return !this.cursor.gone && (this.cursor.connected || !this.spec.optional);
  }

  send(chunk: Chunk): void {
    this.#reader.send(chunk);
  }

  /** From now on the reader gets only what has been sent so far. */
  retire(): void {
    this.cursor.retire();
    this.sender.probe(this.#reader);
  }

  disconnect(): void {
    this.#unsubscribe();
    this.sender.release(this.#reader);
  }

  measure({ streams, silentMs, heldMs }: Readings): void {
    const { counts, gone, silence } = this.cursor;
    streams[this.key] = mergeCounts(streams[this.key], counts);
    heldMs[this.key] = this.held.totalMs;
    if (!gone && silence * TICK_MS > SILENT_AFTER_MS) silentMs[this.key] = silence * TICK_MS;
  }
}
