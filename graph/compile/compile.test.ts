import { execFileSync } from "node:child_process";
import { assert, expect, test } from "vitest";
import { parse } from "yaml";
import { type GraphNode, graphSchema } from "../graph.ts";
import { checkGraph } from "./check.ts";
import { compile } from "./compile.ts";

const sender = { id: "s", path: "s", outputs: ["o"], queryables: ["price"] };
const compiled = (keys: string, top = {}) =>
  compile({ ...top, nodes: [parse(`{ id: n, ${keys} }`), sender] });

function graphOf(keys: string, top = {}) {
  const { graph, issues } = compiled(keys, top);
  expect(issues).toEqual([]);
  expect(graphSchema.parse(graph)).toStrictEqual(graph);
  assert(graph);
  return graph;
}

test("replicas share work through short queues, and timers never pull", () => {
  const inputs = "a: s/o, b: { source: s/o, partition_by: k, request: manual }, c: dora/timer/hz/1";
  expect(
    graphOf(`path: n, replicas: 3, inputs: { ${inputs} }`, { queue_policy: "pull" }).nodes[0]?.inputs,
  ).toMatchObject([
    { policy: "pull", queueSize: 16 },
    { policy: "pull", queueSize: 1024, partitionBy: "k", manual: true },
    { policy: "drop_oldest", queueSize: 1 },
  ]);
});

test("operators' ports are the node's, and their builds run apart, once each", () => {
  const [node] = graphOf(`deadline: 1s, build: cd /; echo own, operators: [
    { id: a, path: a.ts, outputs: [o], build: pwd, priority: 2, queryables: [q] },
    { id: b, path: b.ts, inputs: { i: n/a/o }, build: pwd, deadline: 5ms, queries: { ask: n/a/q } }]`).nodes;
  expect(node).toMatchObject({
    program: { kind: "host" },
    operators: [
      { id: "a", priority: 2, deadlineMs: 1000 },
      { id: "b", priority: 0, deadlineMs: 5 },
    ],
    inputs: [{ id: "b/i", source: { output: "a/o" } }, { id: "a/q:request:1" }, { id: "b/ask:reply" }],
    outputs: ["a/o", "a/q:reply:1", "b/ask:request"],
  });
  expect(execFileSync("sh", ["-ec", node?.build ?? ""], { encoding: "utf8" })).toBe(
    `own\n${process.cwd()}\n`,
  );
});

test("a sole operator's output has three names", () => {
  const [node] = graphOf(
    "operator: { id: x, path: a, outputs: [o], inputs: { a: n/o, b: n/op/o, c: n/x/o } }",
  ).nodes;
  expect(node?.operators?.[0]?.id).toBe("");
  expect(node?.inputs.map(({ source }) => source)).toEqual(
    Array(3).fill({ kind: "output", node: "n", output: "o" }),
  );
});

test("a built-in is hosted, and other URLs stay as they are", () => {
  expect(graphOf("path: builtin:///print, params: { a: 1 }, deadline: 2s").nodes[0]).toMatchObject({
    program: { kind: "host" },
    operators: [{ id: "", path: "builtin:///print", params: { a: 1 }, deadlineMs: 2000 }],
  });
  expect(
    graphOf(`path: https://example.com/a.js, sha256: ${"A".repeat(64)}`, { plugins: ["p.ts"] }),
  ).toMatchObject({
    plugins: ["p.ts"],
    nodes: [{ program: { kind: "path", path: "https://example.com/a.js", sha256: "a".repeat(64) } }, {}],
  });
});

test("the most operators that a node may have, in a chain", () => {
  const operators = Array.from({ length: 5000 }, (_, index) => ({
    id: `o${index}`,
    path: "step.ts",
    inputs: { in: index ? `n/o${index - 1}/out` : "s/o" },
    outputs: ["out"],
  }));
  expect(compile({ nodes: [{ id: "n", operators }, sender] }).graph?.nodes[0]?.inputs).toHaveLength(5000);
});

test.each([
  ["path: n, replicas: 257", "replicas", "at most 256"],
  [
    "path: n, outputs: [o], inputs: { a: { source: n/o, queue_policy: pull } }",
    "inputs.a.source",
    "on a cycle",
  ],
  ["path: n, inputs: { a: { source: s/o, request: automatic } }", "inputs.a.request", "inputs that pull"],
  ["path: n, inputs: { a: { source: dora/timer/hz/1, partition_by: k } }", "inputs.a.partition_by", "timer"],
  ["path: https://example.com/a.js", "path", 'needs "sha256"'],
  ["operator: { path: https://example.com/a.js }", "operator.path", 'needs "sha256"'],
  ["path: n, operator: { path: a }", "path", 'no "path" but "dynamic"'],
  ["outputs: [o], operators: [{ id: a, path: a }]", "outputs", "belongs to no operator"],
  ["operators: [{ id: a/b, path: a, outputs: [o] }]", "operators.0.id", 'cannot hold "/"'],
  ["operators: [{ id: a, path: a }, { id: a, path: b }]", "operators.1.id", "two operators"],
  ["operators: [{ id: a, path: a, inputs: { i: s/x } }]", "operators.0.inputs.i.source", "has no output"],
  ["path: n, queries: { q: s/prce }", "queries.q", 'Did you mean "price"?'],
  ["path: n, queries: { q: n/a }, queryables: [a]", "queries.q.source", "asks itself"],
  ["path: n, queries: { q: s/price }, outputs: ['q:request']", "queries.q", "twice"],
  [
    "path: n, queries: { q: s/price }, inputs: { a: 's/price:reply:1' }",
    "inputs.a.source",
    "belongs to a query",
  ],
  ["module: m.yml", "module", "only a YAML file"],
])("%s is refused", (keys, path, message) => {
  expect(compiled(keys).issues.map((issue) => [issue.path.join("."), issue.message])).toEqual([
    [`nodes.0.${path}`, expect.stringContaining(message)],
  ]);
});

test("replicas are limited in all", () => {
  const nodes = Array.from({ length: 17 }, (_, id) => ({ id, path: "a", replicas: 256 }));
  expect(compile({ nodes }).issues).toMatchObject([{ message: expect.stringContaining("4352 replicas") }]);
});

test.each<[(node: GraphNode) => unknown, string]>([
  [(node) => delete node.operators, "has no operators"],
  [(node) => node.outputs.push("stray"), "belongs to none of its operators"],
  [(node) => node.operators?.push({ id: "", path: "b", params: {}, priority: 0 }), "each needs an id"],
  [(node) => Object.assign(node, { program: { kind: "path", path: "a" } }), "both a program and operators"],
  [(node) => Object.assign(node.inputs[0] ?? {}, { manual: true }), "does not pull"],
  [(node) => Object.assign(node.inputs[0] ?? {}, { policy: "drop_oldest" }), "must use backpressure"],
  [(node) => node.inputs.pop(), "not the query's other side"],
])("a graph that no file could give is refused: %#", (change, message) => {
  const graph = graphOf("operators: [{ id: a, path: a, queries: { q: s/price } }]");
  change(graph.nodes[0] as GraphNode);
  expect(checkGraph(graph)).toMatchObject([{ message: expect.stringContaining(message) }]);
});
