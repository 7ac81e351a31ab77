/** Keeps what a built-in holds within its `memory` parameter. */

import { bytes } from "../../graph/schema/values.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { RecordFailure } from "../../node-api/typescript/operators/record-context.ts";

export const memory = bytes.prefault("256MiB").describe("The most that each replica holds, by estimate.");

/** Roughly the bytes that V8 takes for plain data, erring on the high side. */
export function sizeOf(value: unknown): number {
  if (typeof value === "string") return 24 + 2 * value.length;
  if (typeof value !== "object" || value === null) return 24;
  if (value instanceof Date) return 104;
  if (ArrayBuffer.isView(value)) return 200 + value.byteLength;
  let size = 56;
  for (const item of Array.isArray(value) ? value : Object.values(value)) size += sizeOf(item);
  return size;
}

/** Fails the node even if `error` is wired: the fault is not the record's, and going on would give a wrong result. */
export function refusal(message: string): Error {
  return new RecordFailure("failed", message);
}

export class Budget {
  readonly #limit: number;
  readonly #advice: string;
  #used = 0;

  /** `advice` completes "Raise it, or ...". */
  constructor(limit: number, advice: string) {
    this.#limit = limit;
    this.#advice = advice;
  }

  take(size: number): void {
    this.#used += size;
    if (this.#used <= this.#limit) return;
    throw refusal(
      `it needs more than its "memory" of ${formatBytes(this.#limit)}. Raise it, or ${this.#advice}.`,
    );
  }

  release(size: number): void {
    this.#used -= size;
  }
}
