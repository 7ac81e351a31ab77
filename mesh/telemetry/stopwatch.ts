/** Adds up the time spent in some state. */
export class Stopwatch {
  #totalMs = 0;
  #since: number | undefined;

  /** The present spell is included. */
  get totalMs(): number {
    return this.#totalMs + (this.#since === undefined ? 0 : performance.now() - this.#since);
  }

  start(): void {
    this.#since ??= performance.now();
  }

  stop(): void {
    this.#totalMs = this.totalMs;
    this.#since = undefined;
  }
}
