/**
 * Notices that a node's pulses have stopped. It counts its own checks, so that a pause of the daemon does not count
 * against the node.
 */

const CHECK_MS = 100;
/** A healthy node's pulses are a tick apart. */
const SLACK_CHECKS = 2;

export class Watchdog {
  readonly #limit: number;
  readonly #bark: () => void;
  #timer: NodeJS.Timeout | undefined;
  #missed = 0;
  #stopped = false;

  constructor(timeoutMs: number, bark: () => void) {
    this.#limit = Math.ceil(timeoutMs / CHECK_MS) + SLACK_CHECKS;
    this.#bark = bark;
  }

  /** The first pulse starts the checks. */
  pulse(): void {
    this.#missed = 0;
    if (!this.#stopped) this.#timer ??= setInterval(() => this.#check(), CHECK_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
    clearInterval(this.#timer);
  }

  #check(): void {
    if (++this.#missed === this.#limit) this.#bark();
  }
}
