/** The order in which replicas are placed: the most constrained first. */
import type { GraphNode } from "../../graph/graph.ts";
import { type Cluster, RESOURCE_KINDS, type Request, shareOf } from "./cluster.ts";

/**
 * First come replicas with one possible machine, then those that reserve something. The rest can never
 * run out of room, so they come last, each after a neighbour that it can be placed beside.
 */
export function mostConstrainedFirst(requests: Request[], cluster: Cluster): Request[] {
  const total = { cpus: 0, memory: 0, gpus: 0 };
  for (const { capacity } of cluster.machines)
    for (const kind of RESOURCE_KINDS) total[kind] += capacity[kind];
  const gpuMemory = cluster.machines.flatMap(({ gpus }) => gpus).reduce((sum, { memory }) => sum + memory, 0);
  const size = ({ node: { deploy } }: Request) =>
    Math.max(shareOf(deploy.resources, total), (deploy.resources.gpuMemory ?? 0) / Math.max(gpuMemory, 1));
  const tier = (request: Request) => (request.eligible.length === 1 ? 0 : size(request) > 0 ? 1 : 2);
  const compare = (a: Request, b: Request) =>
    tier(a) - tier(b) || a.eligible.length - b.eligible.length || size(b) - size(a);

  const sorted = requests.toSorted(compare);
  const anchors = sorted.filter((request) => request.eligible.length === 1).map(({ node }) => node);
  const rank = walk(anchors, sorted, cluster);
  return sorted.sort((a, b) => compare(a, b) || (rank.get(a.node.id) ?? 0) - (rank.get(b.node.id) ?? 0));
}

/** Numbers the nodes breadth first, outwards from those whose machine is settled, then from each one left. */
function walk(anchors: GraphNode[], requests: Request[], cluster: Cluster): Map<string, number> {
  const rank = new Map<string, number>();
  const spreadFrom = (roots: string[]) => {
    const reached = new Set(roots);
    for (const id of reached) {
      if (rank.has(id)) continue;
      rank.set(id, rank.size);
      for (const neighbour of cluster.neighboursOf(id)) reached.add(neighbour);
    }
  };
  spreadFrom([...cluster.placedNodes(), ...anchors.map(({ id }) => id)]);
  for (const { node } of requests) spreadFrom([node.id]);
  return rank;
}
