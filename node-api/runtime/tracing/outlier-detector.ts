/** Tells which times in a stream are far above the usual. It follows their median, at the cost of one comparison. */

const TIMES_THE_MEDIAN = 4;
/** Each time moves the estimate by this share, and the first few by more. */
const STEP = 1 / 64;
const LEAST_MS = 0.001;

export class OutlierDetector {
  readonly #marginMs: number;
  #medianMs = 0;
  #count = 0;

  /** An outlier is also at least `marginMs` above the usual. */
  constructor(marginMs: number) {
    this.#marginMs = marginMs;
  }

  /** Returns whether this time is an outlier. */
  add(ms: number): boolean {
    const median = this.#count === 0 ? ms : this.#medianMs;
    const step = this.#count < 1 / STEP ? 1 / ++this.#count : STEP;
    const next = ms > median ? median + step * median : ms < median ? median - step * median : median;
    this.#medianMs = Math.max(next, LEAST_MS);
    return ms > TIMES_THE_MEDIAN * median + this.#marginMs;
  }
}
