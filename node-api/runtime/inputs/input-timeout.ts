/** An input's `input_timeout`: it gives one event when the input falls silent, and one when messages come again. */
import type { NodeEvent } from "./events.ts";

export class InputTimeout {
  readonly #id: string;
  readonly #timeoutMs: number;
  readonly #wake: () => void;
  #timer: NodeJS.Timeout | undefined;
  #heard = 0;
  #state: "live" | "due" | "told" = "live";

  constructor(id: string, timeoutMs: number, wake: () => void) {
    this.#id = id;
    this.#timeoutMs = timeoutMs;
    this.#wake = wake;
  }

  /**
   * Call it when a message is taken. As in dora, the first message starts the clock, so a slow start is not a
   * timeout.
   */
  hear(): void {
    this.#heard++;
    this.#state = "live";
    if (this.#timer) this.#timer.refresh();
    // After a blocked event loop, timers come before the messages that arrived meanwhile.
    else this.#timer = setTimeout(() => setImmediate(this.#expire, this.#heard), this.#timeoutMs).unref();
  }

  /** Whether its next event is the timeout. */
  get due(): boolean {
    return this.#state === "due";
  }

  /** `waiting` is whether the input has a message. */
  news(waiting: boolean): NodeEvent | undefined {
    if (this.#state !== (waiting ? "told" : "due")) return undefined;
    if (waiting) this.hear();
    else this.#state = "told";
    return { type: waiting ? "input-recovered" : "input-timeout", id: this.#id };
  }

  readonly #expire = (heard: number): void => {
    if (heard !== this.#heard || this.#state !== "live") return;
    this.#state = "due";
    this.#wake();
  };
}
