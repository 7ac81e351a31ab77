/** The edges of a graph, and which of them lie on a cycle. */
import type { Graph, GraphNode, Input } from "./graph.ts";

export interface Edge {
  from: { node: string; output: string };
  to: { node: string; input: Input };
  /** A path leads from the consumer back to the producer. Replies are taken at once, so they make no cycle. */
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
  // Each operator waits by itself, so cycles are among operators rather than among their nodes.
  const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
  const unitOf = (node: string, port: string): string => `${node}/${operatorOf(nodes.get(node), port)}`;
  const arcs = edges
    .filter(({ to }) => to.input.query?.side !== "client" && !to.input.feedback)
    .map((edge) => ({
      edge,
      from: unitOf(edge.from.node, edge.from.output),
      to: unitOf(edge.to.node, edge.to.input.id),
    }));
  const component = stronglyConnected(arcs);
  for (const { edge, from, to } of arcs) edge.cyclic = component.get(from) === component.get(to);
  return edges;
}

/** The nodes that a path of edges leads to from this one. It is among them only if it lies on a cycle. */
export function downstreamOf(graph: Graph, node: string): Set<string> {
  const consumers = new Map<string, string[]>();
  for (const { id, inputs } of graph.nodes) {
    for (const { source } of inputs) if (source.kind === "output") append(consumers, source.node, id);
  }
  const found = new Set(consumers.get(node));
  // A Set's iteration also visits the nodes that are added on the way.
  for (const id of found) for (const next of consumers.get(id) ?? []) found.add(next);
  return found;
}

/** The id of the operator that a port belongs to, or "" if the node is not divided. */
export function operatorOf(node: Pick<GraphNode, "operators"> | undefined, port: string): string {
  return node?.operators?.[0]?.id ? port.slice(0, port.indexOf("/")) : "";
}

/** Kosaraju's algorithm, without recursion so that long chains fit. Maps each node to its component's root. */
function stronglyConnected(edges: { from: string; to: string }[]): Map<string, string> {
  const forward = new Map<string, string[]>();
  const backward = new Map<string, string[]>();
  for (const { from, to } of edges) {
    append(forward, from, to);
    append(backward, to, from);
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
