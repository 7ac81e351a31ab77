/**
 * Lets a durable source that keeps no state go on after a restart. It runs again from its beginning, and the records
 * that are committed already are skipped. That is right only if it repeats itself, so that is checked.
 */
import { createHash } from "node:crypto";
import { inspect } from "node:util";
import { HeadraceError } from "../../../graph/errors.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { snapshot } from "./emitter.ts";

export class Replay {
  readonly #instance: OperatorInstance;
  #committed: OperatorInstance["transaction"]["progress"]["emitted"];
  #count = 0;
  #first = "";
  #last: unknown;

  constructor(instance: OperatorInstance) {
    this.#instance = instance;
    this.#committed = instance.transaction.progress.emitted;
  }

  /** Called for each record that the source makes. */
  skips(record: unknown): boolean {
    if (++this.#count === 1) this.#begin(record);
    const committed = this.#committed;
    if (committed && this.#count === committed.count && digestOf(record) !== committed.last)
      throw diverged(this.#count);
    if (committed && this.#count <= committed.count) return true;
    this.#committed = undefined;
    this.#last = snapshot(record);
    this.#instance.transaction.dirty = true;
    return false;
  }

  /** Notes how far the source has come, for a commit. */
  record(): void {
    if (this.#committed || this.#count === 0) return;
    this.#instance.transaction.progress.emitted = {
      count: this.#count,
      first: this.#first,
      last: digestOf(this.#last),
    };
  }

  checkEnd(): void {
    if (this.#committed && this.#count < this.#committed.count) throw diverged(this.#count + 1);
  }

  #begin(record: unknown): void {
    this.#first = digestOf(record);
    if (!this.#committed || this.#committed.first === this.#first) return;
    this.#committed = undefined;
    this.#instance.log.warn(
      `Its first record differs from its last attempt's, so all its records are taken as new. ${ADVICE}`,
    );
  }
}

const ADVICE = 'To go on from where it was, keep its position in the state that "init" returns.';

function digestOf(record: unknown): string {
  const text = inspect(record, {
    depth: null,
    maxArrayLength: null,
    maxStringLength: null,
    breakLength: 0,
    compact: false,
  });
  return createHash("sha256").update(text).digest("base64").slice(0, 22);
}

function diverged(position: number): HeadraceError {
  return new HeadraceError(
    "failed",
    `run again, it began as before, but its record number ${position} differs. ${ADVICE}`,
  );
}
