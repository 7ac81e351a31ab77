/** The messages that a sender may still have to send: a run of consecutive numbers, ending at `last`. */
import { Fifo } from "../fifo.ts";
import type { Envelope, Message } from "../protocol.ts";
import { Spill } from "./spill.ts";

export class Window {
  last = 0;
  /** Messages after this one are not committed yet, and must not be seen outside. */
  committed = Number.POSITIVE_INFINITY;
  /** A message, or its position on disk. */
  readonly #entries = new Fifo<Message | number>();
  /** For each entry, the bytes of all messages before it. */
  readonly #starts = new Fifo<number>();
  #bytes = 0;
  #spill: Spill | undefined;

  get first(): number {
    return this.last - this.#entries.length + 1;
  }

  append(body: Uint8Array, envelope: Envelope, onDisk: boolean, notice?: Message["notice"]): void {
    const message = { seq: this.last + 1, envelope, body, notice };
    if (onDisk) this.#spill ??= new Spill();
    this.#entries.push(onDisk && this.#spill ? this.#spill.write(message) : message);
    this.#starts.push(this.#bytes);
    this.#bytes += body.length + (envelope.metadata?.length ?? 0);
    this.last++;
  }

  get(seq: number): Message {
    const entry = this.#entries.at(seq - this.first) as Message | number;
    return typeof entry === "number" ? (this.#spill as Spill).read(seq, entry) : entry;
  }

  /** The size of the messages from `from` up to, but not including, `to`. */
  bytesBetween(from: number, to: number): number {
    const first = this.first;
    return (this.#starts.at(to - first) ?? this.#bytes) - (this.#starts.at(from - first) ?? this.#bytes);
  }

  keepFrom(seq: number): void {
    while (this.first < seq) {
      if (typeof this.#entries.shift() === "number") this.#spill?.shift();
      this.#starts.shift();
    }
  }
}
