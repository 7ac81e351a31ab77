/** Adds up the time spent in some state. */
export class Stopwatch {
  #totalMs = 0;
  #since: number | undefined;

  /** The present spell is included. */
  get totalMs(): number {
    return this.#totalMs + (this.#since === undefined ? 0 : performance.now() - this.#since);
  }

  /** `agoMs` is for a spell that began, or ended, before now. */
  start(agoMs = 0): void {
    this.#since ??= performance.now() - agoMs;
  }

  stop(agoMs = 0): void {
    if (this.#since !== undefined) this.#totalMs = Math.max(this.#totalMs, this.totalMs - agoMs);
    this.#since = undefined;
  }
}
