import { expect, test } from "vitest";
import { checkGraph } from "./check.ts";
import { compile } from "./compile.ts";

const source = { id: "source", path: "source.ts", outputs: ["out"] };
const inputs = { in: { source: "source/out", latency_budget: "50ms" } };
const withSink = (keys: object) => compile({ nodes: [source, { id: "sink", ...keys }] });

test.each([
  ["a node", { path: "sink.ts", inputs }],
  ["an operator", { operators: [{ id: "op", path: "sink.ts", inputs }] }],
])("a budget on the input of %s needs a version that earlier releases refuse", (_, keys) => {
  const { graph } = withSink(keys);
  expect(graph).toMatchObject({ version: 3, nodes: [{}, { inputs: [{ budgetMs: 50 }] }] });
  expect(checkGraph({ ...graph, version: 2 })).toMatchObject([
    { message: expect.stringContaining("must be 3") },
  ]);
});

test.each([
  [{ source: "headrace/timer/millis/10", latency_budget: "5ms" }, "is a timer"],
  [{ source: "source/out", latency_budget: 0 }, "longer than zero"],
])("%j is refused", (input, reason) => {
  expect(withSink({ path: "sink.ts", inputs: { in: input } }).issues).toMatchObject([
    { message: expect.stringContaining(reason) },
  ]);
});

test("a query takes no budget", () => {
  const { graph } = compile({
    nodes: [
      { id: "server", path: "server.ts", queryables: ["find"] },
      { id: "client", path: "client.ts", queries: { find: "server/find" } },
    ],
  });
  graph.nodes[0].inputs[0].budgetMs = 5;
  expect(checkGraph({ ...graph, version: 3 })).toMatchObject([
    { message: expect.stringContaining("takes no budget") },
  ]);
});
