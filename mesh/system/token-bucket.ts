/** Allows so many things a second, after a first burst. */
export class TokenBucket {
  readonly #perMs: number;
  readonly #burst: number;
  #tokens: number;
  #last: number | undefined;

  constructor(perSecond: number, burst: number) {
    this.#perMs = perSecond / 1000;
    this.#burst = this.#tokens = burst;
  }

  /** Returns whether one more is allowed. `now` is in milliseconds. */
  take(now: number): boolean {
    this.#refill(now);
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }

  /** How many are allowed now. */
  available(now: number): number {
    this.#refill(now);
    return Math.max(0, Math.floor(this.#tokens));
  }

  /** Counts one that happens whether it is allowed or not. The debt grows no larger than the burst. */
  charge(now: number): void {
    this.#refill(now);
    this.#tokens = Math.max(-this.#burst, this.#tokens - 1);
  }

  #refill(now: number): void {
    const gained = Math.max(0, now - (this.#last ?? now)) * this.#perMs;
    this.#tokens = Math.min(this.#burst, this.#tokens + gained);
    this.#last = Math.max(now, this.#last ?? now);
  }
}
