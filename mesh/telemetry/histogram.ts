/**
 * Latencies, counted in buckets that are each about 4% wide. It is sent as plain JSON, and histograms from
 * several processes add up exactly.
 */

const BUCKETS_PER_DOUBLING = 16;
const BUCKETS_PER_BAND = 8;

export interface Histogram {
  /** Counts by bucket number; empty buckets are left out. */
  buckets: Record<string, number>;
  sumMs: number;
}

export function emptyHistogram(): Histogram {
  return { buckets: {}, sumMs: 0 };
}

/** Returns the number of the bucket. */
export function recordIn(histogram: Histogram, milliseconds: number): number {
  const bucket = milliseconds > 0.001 ? Math.ceil(Math.log2(milliseconds * 1000) * BUCKETS_PER_DOUBLING) : 0;
  histogram.buckets[bucket] = (histogram.buckets[bucket] ?? 0) + 1;
  histogram.sumMs += milliseconds;
  return bucket;
}

/** A band is a run of buckets that is about 40% wide, for what is too large to keep for each bucket. */
export function bandOf(bucket: number): number {
  return Math.floor(bucket / BUCKETS_PER_BAND);
}

/** The greatest latency that a bucket holds. */
function upperBoundMs(bucket: number): number {
  return 2 ** (bucket / BUCKETS_PER_DOUBLING) / 1000;
}

/** The latency that stands for all those of a bucket. */
export function middleMs(bucket: number): number {
  return upperBoundMs(bucket - 0.5);
}

export function countOf({ buckets }: Histogram): number {
  return Object.values(buckets).reduce((sum, count) => sum + count, 0);
}

/** Errs low, by at most the one bucket that the limit cuts through. */
export function countUpTo({ buckets }: Histogram, limitMs: number): number {
  return Object.entries(buckets).reduce(
    (sum, [bucket, count]) => (upperBoundMs(Number(bucket)) <= limitMs ? sum + count : sum),
    0,
  );
}

export function merged(histograms: Histogram[]): Histogram {
  const total = emptyHistogram();
  for (const { buckets, sumMs } of histograms) {
    for (const [bucket, count] of Object.entries(buckets))
      total.buckets[bucket] = (total.buckets[bucket] ?? 0) + count;
    total.sumMs += sumMs;
  }
  return total;
}

/** What a histogram has gained since an earlier copy of it. */
export function since(earlier: Histogram, later: Histogram): Histogram {
  const gained: Histogram = { buckets: {}, sumMs: later.sumMs - earlier.sumMs };
  for (const [bucket, count] of Object.entries(later.buckets)) {
    const more = count - (earlier.buckets[bucket] ?? 0);
    if (more > 0) gained.buckets[bucket] = more;
  }
  return gained;
}

/** The middle of the bucket that holds the quantile, so within 2.2% of it. Null for an empty histogram. */
export function quantileMs(histogram: Histogram, quantile: number): number | null {
  let rank = Math.max(1, Math.ceil(countOf(histogram) * quantile));
  // Integer keys come in ascending order.
  for (const [bucket, count] of Object.entries(histogram.buckets)) {
    rank -= count;
    if (rank <= 0) return middleMs(Number(bucket));
  }
  return null;
}
