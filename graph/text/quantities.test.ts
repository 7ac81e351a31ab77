import { expect, test } from "vitest";
import { formatBytes, formatDuration, parseBytes, parseDuration } from "./quantities.ts";

test.each([
  ["8GiB", 2 ** 33],
  ["8gi", 2 ** 33],
  ["1.5 MB", 1_500_000],
  ["2k", 2000],
  ["512", 512],
])("%s is %d bytes", (text, bytes) => expect(parseBytes(text)).toBe(bytes));

test.each(["", "GiB", "-1GiB", "1,5GB", "8 gigs", "1constructor", "99999999TiB"])("%j is no size", (text) => {
  expect(() => parseBytes(text)).toThrow("is not a size");
});

test.each([
  ["250ms", 250],
  ["1.1s", 1100],
  ["5", 5000],
  ["2m", 120_000],
  [".5h", 1_800_000],
])("%s is %d ms", (text, milliseconds) => expect(parseDuration(text)).toBe(milliseconds));

test.each(["", "s", "-1s", "5M", "1d", "1m30s"])("%j is no duration", (text) => {
  expect(() => parseDuration(text)).toThrow("is not a duration");
});

test("a duration that would overflow a timer is refused", () => {
  expect(parseDuration("576h")).toBeLessThan(2 ** 31);
  expect(() => parseDuration("577h")).toThrow("too long");
});

test("quantities print in the largest unit that fits, after rounding", () => {
  expect([0, 1536, 2 ** 20 - 1, 2 ** 50].map(formatBytes)).toEqual(["0B", "1.5KiB", "1MiB", "1024TiB"]);
  expect([0, 999, 59_999, 90_000, 7_200_000].map(formatDuration)).toEqual([
    "0ms",
    "999ms",
    "1m",
    "1.5m",
    "2h",
  ]);
});
