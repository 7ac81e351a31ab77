/** Which version of the graph's format a dataflow needs. A release refuses a later one, rather than ignore its keys. */
import type { Graph, GraphNode } from "./graph.ts";
import { isStrict } from "./isolation.ts";

/** The earliest that can hold the nodes, so that as many releases as possible can run them. */
export function versionFor(nodes: GraphNode[]): Graph["version"] {
  const needed = nodes.map((node) => laterKeyOf(node)?.version);
  if (needed.includes(4)) return 4;
  if (needed.includes(3)) return 3;
  return isStrict({ nodes }) ? 2 : 1;
}

/** What the node has that needs the latest version, in words, if that is version 3 or later. */
export function laterKeyOf(node: GraphNode): { key: string; version: 3 | 4 } | undefined {
  if (node.inputs.some(({ budgetMs }) => budgetMs !== undefined))
    return { key: '"latency_budget"', version: 4 };
  const key = version3KeyOf(node);
  return key === undefined ? undefined : { key, version: 3 };
}

function version3KeyOf({ python, preload, deploy: { resources } }: GraphNode): string | undefined {
  if (python) return '"python"';
  if (preload) return '"preload"';
  if (resources.gpuMemory !== undefined) return '"gpu_memory"';
  return Number.isInteger(resources.gpus) ? undefined : 'a fraction in "gpus"';
}
