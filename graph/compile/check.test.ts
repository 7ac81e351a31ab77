import { assert, expect, test } from "vitest";
import type { GraphNode } from "../graph.ts";
import { checkGraph } from "./check.ts";
import { compile } from "./compile.ts";

const { graph } = compile({
  nodes: [{ id: "a", path: "a", inputs: { in: "a/out" }, outputs: ["out"] }],
});
assert(graph?.nodes[0]);
const [node] = graph.nodes;

test.each<[Partial<GraphNode>, (string | number)[], string]>([
  [{ id: "a" }, ["id"], "two nodes have the id"],
  [{ id: "b/c" }, ["id"], 'cannot hold "/"'],
  [{ id: " " }, ["id"], "blank"],
  [{ id: "b\n" }, ["id"], "printable"],
  [{ id: "\ud800" }, ["id"], "printable"],
  [{ id: "é".repeat(65) }, ["id"], "takes 130 bytes"],
  [{ id: "dora", outputs: ["timer/secs/1"] }, ["outputs", 0], "read as a timer"],
  [{ outputs: ["x", "x"] }, ["outputs", 1], "twice"],
  [{ inputs: [...node.inputs, ...node.inputs] }, ["inputs", 1, "id"], "twice"],
  [{ env: { "A=B": "" } }, ["env", "A=B"], "cannot name a variable"],
  [{ env: { A: "${" } }, ["env", "A"], "must start"],
  [{ args: ["\0"] }, ["args"], "NUL"],
])("a second node with %j is refused", (change, path, message) => {
  expect(checkGraph({ ...graph, nodes: [node, { ...node, id: "b", ...change }] })).toEqual([
    { path: ["nodes", 1, ...path], message: expect.stringContaining(message) },
  ]);
});

test.each(["dora", "headrace", "__proto__", "a.b *>", "é".repeat(64)])("%j is a valid id", (id) => {
  expect(checkGraph({ ...graph, nodes: [node, { ...node, id }] })).toEqual([]);
});

test("a graph that is too large is refused", () => {
  const issues = checkGraph({ ...graph, nodes: [{ ...node, build: "x".repeat(2 ** 22) }] });
  expect(issues).toEqual([{ path: [], message: expect.stringContaining("larger than 4MiB") }]);
});

test.each([
  [{ path: "dynamic", outputs: ["out"] }, "started by hand"],
  [{ path: "a" }, "no ports"],
  [{ path: "a", outputs: ["out"], send_stdout_as: "out" }, "two processes would send at once"],
])("%j cannot be preloaded", (keys, cause) => {
  const { issues } = compile({ nodes: [{ id: "a", preload: true, ...keys }] });
  expect(issues).toMatchObject([{ path: ["nodes", 0, "preload"], message: expect.stringContaining(cause) }]);
});
