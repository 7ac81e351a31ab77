import { expect, test } from "vitest";
import { Tail } from "./tail.ts";

test.each([
  ["pyarrow", true],
  ["numpy", false],
])("a Python that lacks %s gets advice on pyarrow: %s", (name, advised) => {
  const tail = new Tail();
  tail.add(["Traceback (most recent call last):", `ModuleNotFoundError: No module named '${name}'`]);
  expect(tail.after("It failed.").includes("build: pip install pyarrow")).toBe(advised);
});
