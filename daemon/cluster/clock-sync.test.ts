import { expect, test } from "vitest";
import { ClockSync } from "./clock-sync.ts";

/** The coordinator takes 30 ms to answer. */
const exchange = (offset: number, there: number, back: number) => ({
  sentAt: 100,
  receivedAt: 100 + there + offset,
  answeredAt: 130 + there + offset,
  returnedAt: 130 + there + back,
});

test("the quickest exchange decides", () => {
  const sync = new ClockSync();
  expect(sync.add(exchange(2000, 41, 1), 0)).toBe(2020);
  expect(sync.add(exchange(2000, 1, 1), 2020)).toBe(2000);
  expect(sync.add(exchange(2000, 1, 300), 2000)).toBeUndefined();
});

test("a jump of the clock is followed at once, even by a slower exchange", () => {
  const sync = new ClockSync();
  sync.add(exchange(0, 1, 1), 0);
  expect(sync.add(exchange(-5000, 4, 4), 0)).toBe(-5000);
});

test("clocks that agree as well as can be measured are left alone", () => {
  expect(new ClockSync().add(exchange(0, 9, 1), 0)).toBeUndefined();
});
