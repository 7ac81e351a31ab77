/** A timer input. Its ticks keep to a fixed grid, and never pile up: at most one waits. */
export class Timer {
  readonly id: string;
  due = false;
  readonly #periodMs: number;
  readonly #onTick: () => void;
  #next = 0;
  #timeout: NodeJS.Timeout | undefined;

  constructor(id: string, periodMs: number, onTick: () => void) {
    this.id = id;
    this.#periodMs = periodMs;
    this.#onTick = onTick;
  }

  start(): void {
    this.#next = performance.now() + this.#periodMs;
    this.#arm();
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
      this.#onTick();
    }
    this.#arm();
  }
}
