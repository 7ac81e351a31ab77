/** The edges of a graph, and which of them lie on a cycle. */
import type { Graph, Input } from "./graph.ts";

export interface Edge {
  from: { node: string; output: string };
  to: { node: string; input: Input };
  /** A path leads from the consumer back to the producer. */
  cyclic: boolean;
}

export function edgesOf(graph: Graph): Edge[] {
  const edges: Edge[] = [];
  for (const node of graph.nodes) {
    for (const input of node.inputs) {
      if (input.source.kind !== "output") continue;
      const from = { node: input.source.node, output: input.source.output };
      edges.push({ from, to: { node: node.id, input }, cyclic: false });
    }
  }
  const component = stronglyConnected(edges);
  for (const edge of edges) edge.cyclic = component.get(edge.from.node) === component.get(edge.to.node);
  return edges;
}

/** Kosaraju's algorithm, without recursion so that long chains fit. Maps each node to its component's root. */
function stronglyConnected(edges: Edge[]): Map<string, string> {
  const forward = new Map<string, string[]>();
  const backward = new Map<string, string[]>();
  for (const { from, to } of edges) {
    append(forward, from.node, to.node);
    append(backward, to.node, from.node);
  }

  const finished: string[] = [];
  const seen = new Set<string>();
  for (const root of forward.keys()) {
    const path = seen.has(root) ? [] : [root];
    for (let node = path.at(-1); node !== undefined; node = path.at(-1)) {
      seen.add(node);
      const next = forward.get(node)?.pop();
      if (next === undefined) {
        finished.push(node);
        path.pop();
      } else if (!seen.has(next)) path.push(next);
    }
  }

  const component = new Map<string, string>();
  for (const root of finished.reverse()) {
    const pending = [root];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      if (component.has(node)) continue;
      component.set(node, root);
      pending.push(...(backward.get(node) ?? []));
    }
  }
  return component;
}

function append(lists: Map<string, string[]>, key: string, value: string): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
