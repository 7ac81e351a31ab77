import { expect, test } from "vitest";
import { didYouMean } from "./suggest.ts";

const candidates = ["id", "path", "inputs", "outputs", "queue_size", "x"];

test.each([
  ["ptah", "path"],
  ["ID", "id"],
  ["queueSize", "queue_size"],
  ["ouputs", "outputs"],
  ["input", "inputs"],
])("%s suggests %s", (word, meant) => {
  expect(didYouMean(word, candidates)).toBe(` Did you mean "${meant}"?`);
});

test.each(["replicas", "y", "", "path"])("%j suggests nothing", (word) => {
  expect(didYouMean(word, candidates)).toBe("");
});
