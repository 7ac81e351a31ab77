import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Mutex } from "./mutex.ts";

test("a step waits for the one before it, even if that one fails", async () => {
  const mutex = new Mutex();
  const order = [];
  const first = mutex.run(async () => {
    await nextTurn();
    order.push("first");
    throw new Error("failed");
  });
  const second = mutex.run(() => order.push("second"));
  await expect(first).rejects.toThrow("failed");
  await second;
  expect(order).toEqual(["first", "second"]);
});
