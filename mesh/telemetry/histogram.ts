/**
 * Latencies, counted in buckets that are each about 4% wide. It is sent as plain JSON, and histograms from
 * several processes add up exactly.
 */

const BUCKETS_PER_DOUBLING = 16;

export interface Histogram {
  /** Counts by bucket number; empty buckets are left out. */
  buckets: Record<string, number>;
  sumMs: number;
}

export function emptyHistogram(): Histogram {
  return { buckets: {}, sumMs: 0 };
}

export function recordIn(histogram: Histogram, milliseconds: number): void {
  const bucket = milliseconds > 0.001 ? Math.ceil(Math.log2(milliseconds * 1000) * BUCKETS_PER_DOUBLING) : 0;
  histogram.buckets[bucket] = (histogram.buckets[bucket] ?? 0) + 1;
  histogram.sumMs += milliseconds;
}

/** The greatest latency that a bucket holds. */
export function upperBoundMs(bucket: number): number {
  return 2 ** (bucket / BUCKETS_PER_DOUBLING) / 1000;
}
