/** Which version of the graph's format a dataflow needs. A release refuses a later one, rather than ignore its keys. */
import type { Graph, GraphNode } from "./graph.ts";
import { isStrict } from "./isolation.ts";

/** The earliest that can hold the nodes, so that as many releases as possible can run them. */
export function versionFor(nodes: GraphNode[]): Graph["version"] {
  if (nodes.some((node) => laterKeyOf(node) !== undefined)) return 3;
  return isStrict({ nodes }) ? 2 : 1;
}

/** What the node has that only version 3 can hold, in words. */
export function laterKeyOf({
  python,
  preload,
  inputs,
  deploy: { resources },
}: GraphNode): string | undefined {
  if (python) return '"python"';
  if (preload) return '"preload"';
  if (inputs.some(({ budgetMs }) => budgetMs !== undefined)) return '"latency_budget"';
  if (resources.gpuMemory !== undefined) return '"gpu_memory"';
  return Number.isInteger(resources.gpus) ? undefined : 'a fraction in "gpus"';
}
