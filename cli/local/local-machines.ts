/** The machines that `run` makes up, so that a file written for a cluster fits on one computer. */
import { canTake, gpuChoices, idleGpus, needsGpu, occupyGpus } from "../../coordinator/placement/gpus.ts";
import type { Graph, GraphNode, Resources } from "../../graph/graph.ts";

/** `gpuMemory` has the bytes of each GPU: the real ones, and then any that must be made up. */
export type Needs = Resources & { gpuMemory: number[] };

export interface LocalMachine {
  id: string;
  labels: Record<string, string>;
  /** Enough for every node that may come here, so that no order of placement can run out. */
  needs: Needs;
}

/** `realGpus` has the bytes of memory on each of this computer's GPUs. */
export function localMachines({ nodes }: Graph, realGpus: number[] = []): LocalMachine[] {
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
    return { id, labels: Object.fromEntries(labels), needs: totalResources(candidates, realGpus) };
  });
}

export function totalResources(nodes: GraphNode[], realGpus: number[]): Needs {
  const sum = (kind: keyof Resources) =>
    Math.ceil(nodes.reduce((total, node) => total + node.deploy.resources[kind] * node.replicas, 0));
  const gpuMemory = gpusFor(nodes, realGpus);
  return { cpus: sum("cpus"), memory: sum("memory"), gpus: gpuMemory.length, gpuMemory };
}

/** Packs the replicas onto the real GPUs, the largest first, and makes up another whenever one finds no room. */
function gpusFor(nodes: GraphNode[], realGpus: number[]): number[] {
  const replicas = nodes
    .flatMap(({ deploy, replicas }) => Array.from({ length: replicas }, () => deploy.resources))
    .filter(needsGpu)
    .sort((a, b) => b.gpus - a.gpus || (b.gpuMemory ?? 0) - (a.gpuMemory ?? 0));
  const largest = Math.max(0, ...realGpus, ...replicas.map(({ gpuMemory = 0 }) => gpuMemory));
  // A real GPU whose memory is unknown is taken to be large enough.
  const gpus = idleGpus(
    realGpus.length,
    realGpus.map((memory) => memory || largest),
  );
  for (const needs of replicas) {
    if (gpuChoices(gpus, needs).length === 0) {
      const missing = Math.max(1, needs.gpus - gpus.filter((gpu) => canTake(gpu, needs)).length);
      gpus.push(...idleGpus(missing, Array(missing).fill(largest)));
    }
    occupyGpus(gpus, needs, gpuChoices(gpus, needs)[0] ?? [], 1);
  }
  return gpus.map(({ memory }) => memory);
}

function unusedId(taken: Map<string, unknown>): string {
  let id = "local";
  for (let number = 2; taken.has(id); number++) id = `local-${number}`;
  return id;
}
