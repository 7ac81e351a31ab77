/** Finds a machine for one replica while the rest of its dataflow stays where it is. Every function is pure. */
import { isDeepStrictEqual } from "node:util";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { type DataflowRecord, type ReplicaRecord, successorOf } from "../model/records.ts";
import { Cluster } from "../placement/cluster.ts";
import { objectionsTo } from "../placement/filters.ts";
import { type Placement, place } from "../placement/place.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

/** Places the replica on the named machine, or else on the best one. It throws if the replica does not fit. */
export function placeOne(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
  machine: string | undefined,
  orDraining = false,
): Placement {
  const { graph, machines, fixed } = placementInput(record, replica, snapshot, machine);
  const open = machines.map((candidate) =>
    orDraining && candidate.state === "draining" ? { ...candidate, state: "ready" as const } : candidate,
  );
  return place(graph, open, fixed).find(
    (one) => one.node === replica.node && one.replica === replica.replica,
  ) as Placement;
}

/** Why the machine cannot take the replica, as words that follow its name. Empty if it can. */
export function objectionTo(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
  id: string,
): string {
  return objections(record, replica, snapshot).get(id) ?? "has not joined";
}

/** Why a drain cannot move the replica, or null if it can. */
export function whyItStays(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
): string | null {
  if (replica.dynamic) return "it is started by hand";
  const node = snapshot.graph.nodes.find(({ id }) => id === replica.node);
  // It is being removed, and so leaves anyway.
  if (!node) return null;
  if (node.stays) return "its partial file is on this machine";
  if (replica.pin ?? node.deploy.machine) return 'it is pinned with "deploy.machine"';
  const others = [...objections(record, replica, snapshot)].filter(([id]) => id !== replica.machine);
  if (others.some(([, objection]) => objection === "")) return null;
  if (others.length === 0) return "there is no other machine";
  return `no other machine fits: ${others.map(([id, objection]) => `"${id}" ${objection}`).join("; ")}`;
}

function objections(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
): Map<string, string> {
  const { graph, machines, fixed } = placementInput(record, replica, snapshot, undefined);
  const node = graph.nodes.find(({ id }) => id === replica.node);
  return new Map(
    new Cluster(graph, machines, fixed).machines.map((one) => [one.id, node ? objectionsTo(node, one) : ""]),
  );
}

/**
 * Builds the input for placement in which only this replica needs a machine. It is pinned to `machine`, if one is
 * given.
 */
function placementInput(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
  machine: string | undefined,
) {
  const nodes = snapshot.graph.nodes.map((node) =>
    node.id === replica.node
      ? {
          ...node,
          replicas: Math.max(node.replicas, replica.replica + 1),
          deploy: { ...node.deploy, machine, resources: replica.resources },
        }
      : node,
  );
  const needs = new Map(nodes.map(({ id, deploy }) => [id, deploy.resources]));
  const others = record.replicas.filter((other) => other !== replica);
  // Replicas that have ended or are waiting take no room. One whose node was removed does, since it is never placed
  // again.
  const present = others.filter(({ state, hold, node }) => !hasEnded(state) && (!hold || !needs.has(node)));
  // An attempt from before a change still holds the resources that it asked for then, which are not in the new
  // graph.
  const outdated = new Set(
    present.filter(({ node, resources }) => !isDeepStrictEqual(needs.get(node), resources)),
  );
  const current = new Set(present.filter((other) => !outdated.has(other)));
  const successors = others.flatMap((other) => successorOf(other) ?? []);
  return {
    graph: { ...snapshot.graph, nodes },
    machines: snapshot.machines().map((candidate) => ({
      ...candidate,
      residents: [
        ...candidate.residents,
        ...[...outdated, ...successors].filter((other) => other.machine === candidate.id),
      ],
    })),
    fixed: others.map((other) => (current.has(other) ? other : { ...other, machine: "" })),
  };
}
