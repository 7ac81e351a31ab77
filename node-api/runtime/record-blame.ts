/**
 * Finds which record of a message crashes a vertex or a sink, so that only that one is set aside.
 *
 * 1. A record whose `process` throws is named at once. After any other crash, only the message is known.
 * 2. When a message that has crashed the node comes again, it is narrowed: each record is named before it is handled,
 *    and what it emits is sent before the next one begins.
 * 3. The coordinator counts the message's tries. At the limit, the record that was named last becomes a dead letter.
 * 4. From then on that record is skipped, and the tries are counted afresh.
 */
import type { MessageName } from "../../mesh/protocol/dead-letters.ts";

/** For one message of several records. */
export class RecordBlame {
  /** Whether the message has crashed the node before. */
  readonly narrowed: boolean;
  /** The positions of the records that are dead letters already. */
  readonly setAside: ReadonlySet<number>;
  /** What a crash is blamed on while no record is being handled. */
  readonly whole: MessageName;
  readonly #rename: (name: MessageName) => void;

  /** `setAside` is undefined unless the message is narrowed. `rename` is told what a crash would now be blamed on. */
  constructor(name: MessageName, setAside: number[] | undefined, rename: (name: MessageName) => void) {
    this.narrowed = setAside !== undefined;
    this.setAside = new Set(setAside);
    this.whole = this.narrowed ? name : { ...name, divisible: true };
    this.#rename = rename;
  }

  /** From now on a crash is blamed on the record at this position. */
  begin(record: number): void {
    this.#rename({ ...this.whole, divisible: undefined, record });
  }

  /** All records have been handled. */
  end(): void {
    if (this.narrowed) this.#rename(this.whole);
  }
}
