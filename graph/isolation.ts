/** What a dataflow's keys say about confining its nodes, and which nodes cannot be confined. */
import type { Graph, GraphNode } from "./graph.ts";
import type { Issue } from "./problems.ts";

/** Whether the dataflow itself asks for its nodes to be confined. A daemon may confine them even if it does not. */
export function isStrict({ nodes }: Pick<Graph, "nodes">): boolean {
  return nodes.some(({ deploy }) => deploy.isolation === "strict");
}

/** A strict node's CPUs and memory are hard limits, which only cgroups can enforce. */
export function needsCgroups({ deploy: { isolation, resources } }: GraphNode): boolean {
  return isolation === "strict" && (resources.cpus > 0 || resources.memory > 0);
}

export function* checkIsolation({ deploy, program }: GraphNode): Generator<Issue> {
  if (deploy.isolation !== "strict" || program.kind !== "dynamic") return;
  yield {
    path: ["id"],
    message: ` is not started by a daemon, so it cannot be confined. Give it a program by its path, or remove "isolation: strict".`,
  };
}
