import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { withNewConsumer } from "./new-consumer.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function tries() {
  const open = [];
  const discarded = [];
  const call = () => new Promise((resolve, reject) => open.push({ resolve, reject }));
  return { open, discarded, outcome: withNewConsumer(call, (late) => discarded.push(late)) };
}

test("a call that gets no answer is overtaken by a later one, and what comes after that is discarded", async () => {
  const { open, discarded, outcome } = tries();
  await vi.advanceTimersByTimeAsync(1500);
  open[2].resolve("third");
  expect(await outcome).toBe("third");
  open[0].reject(new Error("TIMEOUT"));
  open[1].resolve("second");
  await vi.advanceTimersByTimeAsync(10_000);
  expect([open.length, discarded]).toEqual([3, ["second"]]);
});

test("if none is answered, it fails when the first does", async () => {
  const { open, outcome } = tries();
  await vi.advanceTimersByTimeAsync(60_000);
  open[0].reject(new Error("TIMEOUT"));
  await expect(outcome).rejects.toThrow("TIMEOUT");
  expect(open).toHaveLength(6);
});
