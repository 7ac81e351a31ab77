import { expect, test } from "vitest";
import { Clock, monotonic } from "./clock.ts";

test("monotonic time is the machine's, so that its processes agree", () => {
  const before = Number(process.hrtime.bigint()) / 1e6;
  const now = monotonic();
  expect(now).toBeGreaterThan(before - 0.1);
  expect(now).toBeLessThan(Number(process.hrtime.bigint()) / 1e6 + 0.1);
});

test("a small correction never turns the clock back, and a large one is taken at once", () => {
  const clock = new Clock();
  const before = clock.now();
  clock.offset -= 500;
  expect(clock.now()).toBeGreaterThanOrEqual(before);
  clock.offset -= 600_000;
  expect(clock.now()).toBeLessThan(before);
});

test("an effect follows its cause, unless the cause's time is absurd", () => {
  const clock = new Clock();
  const cause = clock.now() + 500;
  expect(clock.after(cause)).toBeGreaterThanOrEqual(cause);
  expect(clock.now()).toBeGreaterThanOrEqual(cause);
  expect(clock.after(cause + 600_000)).toBeLessThan(cause + 600_000);
});
