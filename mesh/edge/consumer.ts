/** One reader of an output, and the way to it: NATS subjects, or the loopback if it is in this process. */
import type { Readings } from "../control/readings.ts";
import { readerKey, streamKey, subjects } from "../subjects.ts";
import { Stopwatch } from "../telemetry/stopwatch.ts";
import type { Cursor } from "./cursor.ts";
import { type Chunk, mergeCounts, TICK_MS } from "./protocol.ts";
import type { Reader, Sender } from "./sender.ts";
import type { Site, Wiring } from "./site.ts";
import { formatProbe, headerPrefix, parseAck } from "./wire.ts";

const SILENT_AFTER_MS = 2000;

export class Consumer {
  readonly wiring: Wiring;
  readonly replica: number;
  readonly sender: Sender;
  readonly cursor: Cursor;
  /** Runs while a send waits for this reader's credit. */
  readonly held = new Stopwatch();
  readonly #reader: Reader;
  readonly #stream: string;
  readonly #unsubscribe: () => void;

  constructor(site: Site, sender: Sender, wiring: Wiring, replica: number, onAck: () => void) {
    const { dataflow, link, dispatcher, loopback, epoch } = site;
    const key = readerKey(wiring.to.node, wiring.to.input, replica);
    this.wiring = wiring;
    this.replica = replica;
    this.sender = sender;
    this.#stream = streamKey(key, site.replica, epoch);

    if (wiring.local) {
      loopback.senders.set(key, (ack) => sender.onAck(this.#reader, ack) && onAck());
      this.#unsubscribe = () => loopback.senders.delete(key);
      this.#reader = sender.add(wiring, {
        send: (chunk) => loopback.chunk(key, chunk),
        probe: (probe) => loopback.probe(key, probe),
      });
    } else {
      this.#unsubscribe = link.subscribe(subjects.ack(dataflow, key, site.replica), (_, bytes) => {
        const ack = parseAck(bytes);
        if (!ack || (ack.to === epoch && !sender.onAck(this.#reader, ack))) site.malformed();
        onAck();
      });
      const direct = subjects.direct(subjects.output(dataflow, site.node, wiring.from.output), key);
      const probes = subjects.probe(dataflow, key);
      const prefix = headerPrefix(site);
      this.#reader = sender.add(wiring, {
        send: (chunk) => dispatcher.chunk(sender, direct, prefix, chunk),
        probe: (probe) => dispatcher.probe(probes, formatProbe(probe, { replica: site.replica, epoch })),
      });
    }
    this.cursor = this.#reader.cursor;
  }

  /** The next message would have to wait for it. */
  get holdsBack(): boolean {
    return this.cursor.holdsBack;
  }

  send(chunk: Chunk): void {
    this.#reader.send(chunk);
  }

  disconnect(): void {
    this.#unsubscribe();
    this.sender.release(this.#reader);
  }

  measure({ streams, silentMs, heldMs }: Readings): void {
    const { counts, gone, silence } = this.cursor;
    streams[this.#stream] = mergeCounts(streams[this.#stream], counts);
    heldMs[this.#stream] = this.held.totalMs;
    if (!gone && silence * TICK_MS > SILENT_AFTER_MS) silentMs[this.#stream] = silence * TICK_MS;
  }
}
