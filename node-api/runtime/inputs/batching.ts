/** Batches of messages: their limits, the wait for a full one, and the messages that one holds. */

import { HeadraceError } from "../../../graph/errors.ts";
import { Payload } from "../../../mesh/arrow/payload.ts";
import type { Arrival, NodeEvent } from "./events.ts";
import type { InputPort } from "./input-port.ts";

/** Two batches fit in the longest queue. */
const MAX_SIZE = 32_768;
const MAX_WAIT_MS = 60_000;
/** A batch takes no more messages once it holds this much. */
const MAX_BYTES = 256 * 2 ** 20;

/** The size of batches, and the wait for them. */
export interface BatchOptions {
  /** The most that a batch holds. Default: 32. */
  size?: number;
  /** For how many milliseconds the oldest message waits for a full batch. Default: 0, so a lone one never waits. */
  wait?: number;
}

export interface Batching {
  size: number;
  waitMs: number;
  /** A custom node counts messages, from any input. A vertex counts records, and takes them from one input. */
  of: "messages" | "records";
}

export function batchingOf({ size = 32, wait = 0 }: BatchOptions, of: Batching["of"]): Batching {
  if (!Number.isInteger(size) || size < 1 || size > MAX_SIZE)
    throw new HeadraceError("invalid", `A batch's size is a whole number from 1 to 32,768, not ${size}.`);
  if (!(typeof wait === "number" && wait >= 0 && wait <= MAX_WAIT_MS))
    throw new HeadraceError("invalid", `A batch's wait is from 0 to 60,000 milliseconds, not ${wait}.`);
  return { size, waitMs: wait, of };
}

/** The monotonic time until which `next`, the input whose turn it is, waits for a full batch. 0 if it need not. */
export function fillDeadline({ size, waitMs, of }: Batching, next: InputPort, all: InputPort[]): number {
  const oldest = waitMs > 0 ? next.batchableHead : undefined;
  if (!oldest) return 0;
  const inputs = of === "messages" ? all : [next];
  if (inputs.every(({ inlet }) => inlet.receivedAll)) return 0;
  let count = 0;
  if (of === "messages") for (const { inlet } of all) count += inlet.depth;
  else for (let index = 0; index < next.inlet.depth && count < size; index++) count += recordsAt(next, index);
  return count >= size ? 0 : oldest.queuedAt + waitMs;
}

function recordsAt({ inlet }: InputPort, index: number): number {
  const payload = new Payload(inlet.peek(index)?.message.body as Uint8Array);
  return payload.check() ? 0 : payload.recordCount;
}

/** The messages of a batch that are behind its first. */
export class FurtherMessages {
  #ports = new Map<Arrival, InputPort>();
  #bytes = 0;

  get count(): number {
    return this.#ports.size;
  }

  get full(): boolean {
    return this.#bytes >= MAX_BYTES;
  }

  has(arrival: Arrival): boolean {
    return this.#ports.has(arrival);
  }

  add(port: InputPort, arrival: Arrival): void {
    this.#ports.set(arrival, port);
    this.#bytes += arrival.payload.bytes.length;
  }

  /** Settles them in order, and returns an event for each missed deadline. */
  finish(): NodeEvent[] {
    const held = [...this.#ports];
    [this.#ports, this.#bytes] = [new Map(), 0];
    return held.flatMap(([arrival, port]) => port.finishAnother(arrival) ?? []);
  }
}
