/**
 * Decides which machine runs each replica of a dataflow: all of them or none, and always with a reason.
 *
 * 1. `filters.ts` drops the machines that cannot take a node.
 * 2. `order.ts` puts the most constrained replicas first.
 * 3. `scorers.ts` ranks the remaining machines, and `choice.ts` picks one and words the reason that `plan` shows.
 * 4. `search.ts` backtracks if a choice leaves no room for the rest. If none works, `refusal.ts` says why.
 */
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { type Candidate, Cluster, type Machine, type Placement, type Request } from "./cluster.ts";
import { fits } from "./filters.ts";
import { mostConstrainedFirst } from "./order.ts";
import { refusal } from "./refusal.ts";
import { preferences, tightestFit } from "./scorers.ts";
import { search } from "./search.ts";

export type { Candidate, Placement };

/** `fixed` replicas stay where they are. The result holds them too, in the order of the graph. */
export function place(graph: Graph, machines: Candidate[], fixed: Placement[] = []): Placement[] {
  const cluster = new Cluster(graph, machines, fixed);
  const requests = requestsOf(graph, cluster, fixed);
  if (requests.length > 0 && machines.length === 0) {
    throw new HeadraceError(
      "failed",
      'The dataflow cannot be placed: no machine has joined the cluster. Start one with "headrace daemon".',
    );
  }

  const hopeless = requests.filter(({ eligible }) => eligible.length === 0);
  const hopeful = mostConstrainedFirst(
    requests.filter(({ eligible }) => eligible.length > 0),
    cluster,
  );
  let result = search(hopeful, cluster, preferences(cluster));
  if (result === "abandoned") result = search(hopeful, cluster, [tightestFit]);
  if (typeof result === "string") throw refusal(cluster, hopeless, hopeful, result === "abandoned");
  if (hopeless.length > 0) throw refusal(new Cluster(graph, machines, fixed), hopeless, [], false);

  const positions = new Map(graph.nodes.map((node, index) => [node.id, index]));
  const position = ({ node }: Placement) => positions.get(node) ?? positions.size;
  return [...fixed, ...result].sort((a, b) => position(a) - position(b) || a.replica - b.replica);
}

function requestsOf(graph: Graph, cluster: Cluster, fixed: Placement[]): Request[] {
  const placed = new Set(fixed.map(({ node, replica }) => `${replica} ${node}`));
  // Nodes that ask for the same share one list, which is how the search knows them to be interchangeable.
  const lists = new Map<string, Machine[]>();
  return graph.nodes.flatMap((node) => {
    const key = JSON.stringify(node.deploy);
    const eligible = lists.get(key) ?? cluster.machines.filter((machine) => fits(node, machine));
    lists.set(key, eligible);
    return Array.from({ length: node.replicas }, (_, replica) => ({ node, replica, eligible })).filter(
      ({ replica }) => !placed.has(`${replica} ${node.id}`),
    );
  });
}
