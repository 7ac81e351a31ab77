/** The machines that `run` makes up, so that a file written for a cluster fits on one computer. */
import type { Graph, GraphNode, Resources } from "../../graph/graph.ts";

export interface LocalMachine {
  id: string;
  labels: Record<string, string>;
  /** Enough for every node that may come here, so that no order of placement can run out. */
  needs: Resources;
}

export function localMachines({ nodes }: Graph): LocalMachine[] {
  const machines = new Map<string, Map<string, string>>();
  const wanted = (node: GraphNode) => Object.entries(node.deploy.labels);
  const label = (id: string, node: GraphNode) =>
    machines.set(id, new Map([...wanted(node), ...(machines.get(id) ?? [])]));

  // Pins that contradict each other fit on no cluster: the first wins, and placement explains the rest.
  for (const node of nodes) if (node.deploy.machine !== undefined) label(node.deploy.machine, node);
  for (const node of nodes) {
    if (node.deploy.machine !== undefined) continue;
    const compatible = [...machines].find(([, labels]) =>
      wanted(node).every(([key, value]) => (labels.get(key) ?? value) === value),
    );
    label(compatible?.[0] ?? unusedId(machines), node);
  }

  return [...machines].map(([id, labels]) => {
    const candidates = nodes.filter(
      (node) =>
        (node.deploy.machine ?? id) === id && wanted(node).every(([key, value]) => labels.get(key) === value),
    );
    return { id, labels: Object.fromEntries(labels), needs: totalResources(candidates) };
  });
}

export function totalResources(nodes: GraphNode[]): Resources {
  const sum = (kind: keyof Resources) =>
    Math.ceil(nodes.reduce((total, node) => total + node.deploy.resources[kind] * node.replicas, 0));
  return { cpus: sum("cpus"), memory: sum("memory"), gpus: sum("gpus") };
}

function unusedId(taken: Map<string, unknown>): string {
  let id = "local";
  for (let number = 2; taken.has(id); number++) id = `local-${number}`;
  return id;
}
