/** What the benchmark's processes share, so that Headrace and its baselines are measured alike. */

export const PAYLOAD = new Uint8Array(64);
export const MESSAGES = Number(process.env.BENCH_MESSAGES ?? 800_000);

export const RECORDS = 8_000_000;

export function median(samples: number[]): number {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1] ?? Number.NaN;
}

/** Hands the result of one run to the benchmark. */
export function report(value: number): void {
  console.log(`result ${value}`);
}

/** Returns the function to call for each arrival. It reports arrivals a second, leaving out the first quarter. */
export function rateMeter(total: number): () => boolean {
  const warmUp = Math.floor(total / 4);
  let count = 0;
  let start = 0;
  return () => {
    if (++count === warmUp) start = performance.now();
    if (count === total) report(((total - warmUp) * 1000) / (performance.now() - start));
    return count === total;
  };
}
