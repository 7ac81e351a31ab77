/** Events that come from within the process. At most one of each feed waits, so none can pile up. */
import { encode } from "../../../mesh/arrow/encode.ts";
import { Arrival, type NodeEvent } from "./events.ts";

export interface Feed {
  readonly id: string;
  /** Whether an event is waiting. */
  readonly due: boolean;
  /** Whether no more events will come. */
  readonly over: boolean;
  start(): void;
  take(): NodeEvent;
  stop(): void;
}

/** A timer input. Its ticks keep to a fixed grid. */
export class Timer implements Feed {
  readonly id: string;
  readonly over = false;
  due = false;
  readonly #periodMs: number;
  readonly #wake: () => void;
  #next = 0;
  #timeout: NodeJS.Timeout | undefined;

  constructor(id: string, periodMs: number, wake: () => void) {
    this.id = id;
    this.#periodMs = periodMs;
    this.#wake = wake;
  }

  start(): void {
    this.#next = performance.now() + this.#periodMs;
    this.#arm();
  }

  take(): NodeEvent {
    this.due = false;
    return new Arrival(this.id, encode(null));
  }

  stop(): void {
    clearTimeout(this.#timeout);
  }

  #arm(): void {
    const wait = Math.min(Math.ceil(this.#next - performance.now()), 2 ** 31 - 1);
    this.#timeout = setTimeout(() => this.#fire(), Math.max(wait, 1)).unref();
  }

  #fire(): void {
    // Node's timers count whole milliseconds, so one may fire up to that much early.
    const late = performance.now() - this.#next + 1;
    if (late >= 0) {
      this.#next += (Math.floor(late / this.#periodMs) + 1) * this.#periodMs;
      this.due = true;
      this.#wake();
    }
    this.#arm();
  }
}

/** An author's async iterable. It is asked for an item only once the last one has been taken. */
export class External implements Feed {
  readonly id: string;
  readonly #iterator: AsyncIterator<unknown>;
  readonly #wake: () => void;
  #event: NodeEvent | undefined;
  #exhausted = false;

  constructor(id: string, source: AsyncIterable<unknown>, wake: () => void) {
    this.id = id;
    this.#iterator = source[Symbol.asyncIterator]();
    this.#wake = wake;
  }

  get due(): boolean {
    return this.#event !== undefined;
  }

  get over(): boolean {
    return this.#exhausted && !this.due;
  }

  start(): void {
    void this.#pull();
  }

  take(): NodeEvent {
    const event = this.#event as NodeEvent;
    this.#event = undefined;
    if (!this.#exhausted) void this.#pull();
    return event;
  }

  stop(): void {
    if (!this.#exhausted) this.#iterator.return?.()?.catch(() => {});
    this.#exhausted = true;
  }

  async #pull(): Promise<void> {
    const { id } = this;
    try {
      const { done, value } = await this.#iterator.next();
      if (done) this.#exhausted = true;
      else this.#event = { type: "external", id, value };
    } catch (cause) {
      this.#exhausted = true;
      this.#event = { type: "error", id, error: cause instanceof Error ? cause : new Error(String(cause)) };
    }
    this.#wake();
  }
}
