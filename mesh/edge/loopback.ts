/** Edges between operators of one process. They follow the same protocol, but nothing of it reaches NATS. */
import { Fifo } from "./fifo.ts";
import type { Ack, Chunk, Probe } from "./protocol.ts";
import type { StreamInfo } from "./wire.ts";

export interface LocalReader {
  chunk(chunk: Chunk): void;
  probe(probe: Probe & StreamInfo): void;
}

export class Loopback {
  /** Both by `readerKey`. */
  readonly readers = new Map<string, LocalReader>();
  readonly senders = new Map<string, (ack: Ack) => void>();
  readonly #pending = new Fifo<() => void>();

  chunk(reader: string, chunk: Chunk): void {
    this.#post(() => this.readers.get(reader)?.chunk(chunk));
  }

  probe(reader: string, probe: Probe & StreamInfo): void {
    this.#post(() => this.readers.get(reader)?.probe(probe));
  }

  ack(reader: string, ack: Ack): void {
    this.#post(() => this.senders.get(reader)?.(ack));
  }

  /** Delivery is deferred, so that neither state machine is entered while it is in the middle of a step. */
  #post(delivery: () => void): void {
    this.#pending.push(delivery);
    if (this.#pending.length === 1) queueMicrotask(this.#drain);
  }

  readonly #drain = (): void => {
    for (let delivery = this.#pending.at(0); delivery; delivery = this.#pending.at(0)) {
      delivery();
      this.#pending.shift();
    }
  };
}
