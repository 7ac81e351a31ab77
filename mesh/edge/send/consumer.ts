/** One reader of an output, and the way to it: a `Route`, or the loopback if it is in this process. */

import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { Readings } from "../../protocol/readings.ts";
import { readerKey, streamKey, subjects } from "../../protocol/subjects.ts";
import { Stopwatch } from "../../telemetry/stopwatch.ts";
import type { EdgeContext } from "../context.ts";
import type { EdgeDurability } from "../durability.ts";
import { mergeCounts, type Probe, TICK_MS } from "../protocol.ts";
import { formatProbe, parseAck, type StreamInfo } from "../wire.ts";
import type { Cursor } from "./cursor.ts";
import { Route } from "./route.ts";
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
  /** Absent for a reader in this process. */
  readonly route: Route | undefined;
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
    const { dataflow, link, links, loopback, epoch } = edgeContext;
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
        linksOn: links && edgeContext.machine,
        ...probe,
      };
    };
    this.spec = spec;
    this.replica = replica;
    this.sender = sender;
    this.key = streamKey(key, edgeContext.replica, lineage, generation);

    let way: Omit<Reader, "cursor">;
    if (spec.local) {
      loopback.senders.set(key, (ack) => sender.onAck(this.#reader, ack) && onAck());
      this.#unsubscribe = () => loopback.senders.delete(key);
      way = {
        send: (chunk) => loopback.chunk(key, chunk),
        probe: (probe) => loopback.probe(key, greeted(probe)),
      };
    } else {
      const hear = (json: Buffer): void => {
        const ack = parseAck(json);
        // The reader may have had messages of which only this node's program knows yet.
        if (ack && ack.received > sender.last) edgeContext.readJournal?.();
        const ours = ack?.to === epoch && ack.generation === generation;
        if (!ack || (ours && !sender.onAck(this.#reader, ack))) edgeContext.malformed();
        onAck();
      };
      const changed = (): void => {
        sender.resend(this.#reader);
        onAck();
      };
      const output = subjects.output(dataflow, edgeContext.node, spec.from.output);
      const named = {
        chunks: subjects.direct(output, key, generation),
        probes: subjects.probe(dataflow, key),
      };
      const route = new Route(edgeContext, sender, named, () => this.cursor, { ack: hear, changed });
      this.route = route;
      const acks = subjects.ack(dataflow, key, edgeContext.replica);
      this.#unsubscribe = link.subscribe(acks, (_, json) => hear(json));
      way = {
        send: (chunk) => route.send(chunk),
        probe: (probe) => route.probe(formatProbe(greeted(probe))),
        follow: (ack) => route.follow(ack),
      };
    }
    this.#reader = sender.add(spec, way, durability?.reader(this.key));
    this.cursor = this.#reader.cursor;
    this.cursor.alone = spec.local === true;
  }

  /** Whether the next message would have to wait for this reader. */
  get holdsBack(): boolean {
    return this.cursor.holdsBack;
  }

  /** Whether what is sent now can be expected to reach it. */
  get isExpected(): boolean {
    return !this.cursor.gone && (this.cursor.connected || !this.spec.optional);
  }

  /** From now on the reader gets only what has been sent so far. */
  retire(): void {
    this.cursor.retire();
    this.route?.leaveShortcut();
    this.sender.probe(this.#reader);
  }

  disconnect(): void {
    this.#unsubscribe();
    this.route?.close();
    this.sender.release(this.#reader);
  }

  measure({ streams, silentMs, heldMs }: Readings): void {
    const { counts, gone, silence } = this.cursor;
    streams[this.key] = mergeCounts(streams[this.key], counts);
    heldMs[this.key] = this.held.totalMs;
    if (!gone && silence * TICK_MS > SILENT_AFTER_MS) silentMs[this.key] = silence * TICK_MS;
  }
}
