import { expect, test, vi } from "vitest";
import { log } from "./components.ts";

test("a value with a bigint can be logged", () => {
  const info = vi.fn();
  log.run({ message: { id: 2n ** 60n }, level: "info" }, { log: { info } });
  expect(info.mock.calls).toEqual([['{"id":"1152921504606846976"}']]);
});
