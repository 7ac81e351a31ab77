import fc from "fast-check";
import { expect, test } from "vitest";
import { edgesOf } from "./edges.ts";
import type { Graph, GraphNode, Input } from "./graph.ts";

const queue = { policy: "backpressure", queueSize: 1 } as const;

/** Node `i` has a timer, and reads each node in `sources[i]`. */
function graphOf(sources: number[][]): Graph {
  const nodes = sources.map((from, index) => {
    const inputs: Input[] = [{ id: "tick", source: { kind: "timer", periodMs: 1 }, ...queue }];
    for (const [port, node] of from.entries()) {
      inputs.push({ id: `in${port}`, source: { kind: "output", node: `${node}`, output: "out" }, ...queue });
    }
    return { id: `${index}`, inputs } as GraphNode;
  });
  return { version: 1, exitWhenNodesFinish: false, nodes };
}

test("an input that reads an output is an edge, and a timer is not", () => {
  const graph = graphOf([[], [0]]);
  expect(edgesOf(graph)).toEqual([
    {
      from: { node: "0", output: "out" },
      to: { node: "1", input: graph.nodes[1]?.inputs[1] },
      cyclic: false,
    },
  ]);
});

test("an edge is cyclic exactly when its consumer reaches its producer", () => {
  const graphs = fc.array(fc.array(fc.nat(7), { maxLength: 2 }), { minLength: 8, maxLength: 8 });
  const agreesWithSearch = fc.property(graphs, (sources) => {
    for (const { from, to, cyclic } of edgesOf(graphOf(sources))) {
      const upstream = new Set([Number(from.node)]);
      for (const node of upstream) for (const source of sources[node] ?? []) upstream.add(source);
      expect(cyclic).toBe(upstream.has(Number(to.node)));
    }
  });
  fc.assert(agreesWithSearch, { seed: 1, numRuns: 300 });
});

test("a long ring fits on the stack", () => {
  const length = 20_000;
  const edges = edgesOf(graphOf(Array.from({ length }, (_, index) => [(index + 1) % length])));
  expect(edges.filter((edge) => edge.cyclic)).toHaveLength(length);
});
