import { expect, test } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import { sourcesOf, withPlayers } from "./graphs.ts";

/** `reads` gives each node's producers. */
function remaining(reads: Record<string, string[]>, replaced: string[]): string[] {
  const nodes = Object.entries(reads).map(([id, producers]) => ({
    id,
    path: "node.ts",
    outputs: ["out"],
    inputs: Object.fromEntries(producers.map((producer) => [producer, `${producer}/out`])),
  }));
  const recorded = new Set(replaced.map((id) => `${id}/out`));
  const params = { folder: "", origin: 0, speed: 1 };
  return withPlayers(compile({ nodes }).graph, new Set(replaced), recorded, params).nodes.map(({ id }) => id);
}

test("what fed only a recorded node is left out, also if it is a loop", () => {
  expect(remaining({ a: ["b"], b: ["a"], c: ["b"], sink: ["c"] }, ["c"])).toEqual(["c", "sink"]);
});

test("a node that also feeds one that remains stays", () => {
  expect(remaining({ a: [], b: ["a"], sink: ["a", "b"] }, ["b"])).toEqual(["a", "b", "sink"]);
});

test("a node in a loop with a recorded one stays", () => {
  expect(remaining({ robot: ["control"], control: ["robot"] }, ["robot"])).toEqual(["robot", "control"]);
});

test("a replay that nobody would read is refused", () => {
  expect(() => remaining({ a: [], b: ["a"] }, ["a", "b"])).toThrow("--replace");
});

test("queries are not recorded", () => {
  const nodes = [
    { id: "asks", path: "node.ts", outputs: ["out"], queries: { find: "knows/find" } },
    { id: "knows", path: "node.ts", queryables: ["find"] },
  ];
  expect(sourcesOf(compile({ nodes }).graph).map(({ name }) => name)).toEqual(["asks/out"]);
});
