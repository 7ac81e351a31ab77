import fc from "fast-check";
import { expect, test } from "vitest";
import { countOf, emptyHistogram, merged, quantileMs, recordIn, since } from "./histogram.ts";

function histogramOf(latencies: number[]) {
  const histogram = emptyHistogram();
  for (const latency of latencies) recordIn(histogram, latency);
  return histogram;
}

const latencies = fc.array(fc.double({ min: 0.01, max: 1e6, noNaN: true }), { minLength: 1 });

test("the quantiles of merged histograms are within 2.2% of the true ones", () => {
  const property = fc.property(latencies, latencies, fc.constantFrom(0.5, 0.99), (a, b, quantile) => {
    const sorted = [...a, ...b].sort((x, y) => x - y);
    const total = merged([histogramOf(a), histogramOf(b)]);
    expect(countOf(total)).toBe(sorted.length);
    const exact = sorted[Math.ceil(sorted.length * quantile) - 1];
    expect(Math.abs(quantileMs(total, quantile) / exact - 1)).toBeLessThan(0.022);
    expect(since(histogramOf(a), total).buckets).toEqual(histogramOf(b).buckets);
  });
  fc.assert(property, { seed: 1 });
});

test("no messages have no median", () => {
  expect(quantileMs(emptyHistogram(), 0.5)).toBeNull();
});
