/** Tells which times in a stream are far above the usual. It follows their median, and keeps none of them. */

const TIMES_THE_MEDIAN = 4;
/** Each of the first times moves the estimate, by ever less. After that only one in a few does, which is cheaper. */
const FIRST_TIMES = 16;
const ONE_IN = 7;
const LEAST_MS = 0.001;

export class OutlierDetector {
  readonly #marginMs: number;
  #medianMs = 0;
  #limitMs = Number.POSITIVE_INFINITY;
  #followed = 0;
  #toSkip = 0;

  /** An outlier is also at least `marginMs` above the usual. */
  constructor(marginMs: number) {
    this.#marginMs = marginMs;
  }

  /** Returns whether this time is an outlier. */
  add(ms: number): boolean {
    const isOutlier = ms > this.#limitMs;
    if (this.#toSkip-- === 0) this.#follow(ms);
    return isOutlier;
  }

  #follow(ms: number): void {
    const median = this.#followed === 0 ? ms : this.#medianMs;
    this.#followed = Math.min(FIRST_TIMES, this.#followed + 1);
    this.#medianMs = Math.max(LEAST_MS, median + (Math.sign(ms - median) * median) / this.#followed);
    this.#limitMs = TIMES_THE_MEDIAN * this.#medianMs + this.#marginMs;
    this.#toSkip = this.#followed < FIRST_TIMES ? 0 : ONE_IN - 1;
  }
}
