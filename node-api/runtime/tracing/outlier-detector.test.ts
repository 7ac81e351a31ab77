import { expect, test } from "vitest";
import { OutlierDetector } from "./outlier-detector.ts";

function outliersIn(times: number[]): number[] {
  const detector = new OutlierDetector(10);
  return times.flatMap((ms, index) => (detector.add(ms) ? [index] : []));
}

test("stalls stand out, also after a slow first message, and short pauses do not", () => {
  const special = { 0: 500, 250: 250, 251: 250, 900: 8, 999: 250 };
  expect(outliersIn(Array.from({ length: 1000 }, (_, index) => special[index] ?? 0.05))).toEqual([
    250, 251, 999,
  ]);
});

test("a stream that has become slow soon has no more outliers", () => {
  const outliers = outliersIn([...Array(1000).fill(1), ...Array(1000).fill(100)]);
  expect(outliers[0]).toBe(1000);
  expect(outliers.at(-1)).toBeLessThan(1400);
});
