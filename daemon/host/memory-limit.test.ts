import { expect, test } from "vitest";
import { memoryExcess } from "./memory-limit.ts";

const MIB = 2 ** 20;

test.each([
  [16, 272],
  [1024, 2048],
])("a replica that reserves %d MiB may use %d MiB", (reserved, limit) => {
  expect(memoryExcess(reserved * MIB, limit * MIB)).toBeUndefined();
  expect(memoryExcess(reserved * MIB, limit * MIB + 1)).toContain("was killed");
});

test("one that reserves nothing has no limit", () => {
  expect(memoryExcess(0, 2 ** 40)).toBeUndefined();
});
