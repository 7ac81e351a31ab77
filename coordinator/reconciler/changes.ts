/** Planned changes to a running dataflow. Each is a pure function that returns the new record, or refuses. */
import { isDeepStrictEqual } from "node:util";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { isStrict } from "../../graph/isolation.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import { edgeSpecsOf } from "../../mesh/edge/specs.ts";
import { type Change, hasEnded } from "../../mesh/protocol/api.ts";
import type { EdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { DataflowRecord, ReplicaRecord } from "../model/records.ts";
import { canRead } from "../placement/cluster.ts";
import { EARLIER_RELEASE } from "../placement/filters.ts";
import { type Placement, place } from "../placement/place.ts";
import { checkClearOfFailures } from "./containment.ts";
import { eachReplica, firstAttempt, isRetiring, nextAttempt } from "./reconcile.ts";
import { removedEdgesAfter } from "./removed-edges.ts";
import { objectionTo, placeOne } from "./reschedule.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

export interface Selection {
  /** Without a node, all nodes are selected. */
  node?: string;
  replica?: number;
}

/**
 * Marks the selected replicas for a handover: each saves its state, delivers what it has sent, and starts a new
 * attempt.
 */
export function afterRestart(
  record: DataflowRecord,
  snapshot: ClusterSnapshot,
  selection: Selection,
): DataflowRecord {
  const chosen = choose(record, selection);
  return eachReplica(record, (replica) =>
    chosen.includes(replica) ? handedOver(replica, record, snapshot) : replica,
  );
}

/** Marks the selected replicas to move. A node that the file pins is pinned to the new machine from then on. */
export function afterMove(
  before: DataflowRecord,
  snapshot: ClusterSnapshot,
  selection: Selection,
  machine: string,
): DataflowRecord {
  let record = before;
  // Each replica's move is checked with the earlier ones already on their new machine.
  let trial = before;
  for (const replica of choose(before, selection)) {
    if (replica.machine === machine && !replica.hold && !replica.handover) continue;
    const node = snapshot.graph.nodes.find(({ id }) => id === replica.node);
    checkMovable(node, replica, machine);
    const objection = objectionTo(trial, replica, snapshot, machine);
    if (objection)
      throw new HeadraceError(
        "conflict",
        `Cannot move "${replica.node}": machine "${machine}" ${objection}.`,
      );
    const placement = placeOne(trial, replica, snapshot, machine);
    const pinned = node?.stays || node?.deploy.machine !== undefined;
    const moved = {
      ...handedOver(replica, before, snapshot),
      target: machine,
      pin: pinned ? machine : undefined,
    };
    trial = eachReplica(trial, (other) =>
      other === replica ? { ...replica, ...placement, hold: undefined } : other,
    );
    record = eachReplica(record, (other) => (other === replica ? moved : other));
  }
  return record;
}

function checkMovable(
  node: GraphNode | undefined,
  replica: ReplicaRecord,
  machine: string | undefined,
): void {
  if (node?.stays && machine !== undefined && machine !== replica.machine)
    throw new HeadraceError(
      "conflict",
      `Cannot move "${node.id}": its partial file is on machine "${replica.machine}".`,
    );
}

function choose(record: DataflowRecord, { node, replica: index }: Selection): ReplicaRecord[] {
  checkOpen(record);
  const present = record.replicas.filter(({ removed }) => !removed);
  const named = present.filter(
    (replica) => (node ?? replica.node) === replica.node && (index ?? replica.replica) === replica.replica,
  );
  if (named.length === 0) {
    const known = present.some((replica) => replica.node === node);
    const what = known
      ? `replica ${index} of node "${node}".`
      : `node "${node}".${didYouMean(
          String(node),
          present.map((replica) => replica.node),
        )}`;
    throw new HeadraceError("not-found", `Dataflow "${record.name}" has no ${what}`);
  }
  const chosen = named.filter(({ state, dynamic }) => !hasEnded(state) && !dynamic);
  if (chosen.length === 0)
    throw node === undefined
      ? refusal(record.name, "each of its nodes has ended or is started by hand")
      : refusal(node, named[0]?.dynamic ? "it is started by hand" : "it has ended");
  const busy = chosen.find((replica) => isRetiring(record, replica.node));
  if (busy) throw refusal(busy.node, "an earlier change to it is still under way");
  return chosen;
}

function handedOver(
  replica: ReplicaRecord,
  record: DataflowRecord,
  snapshot: ClusterSnapshot,
): ReplicaRecord {
  if (replica.hold === "change")
    return { ...nextAttempt(replica, record, snapshot, "placement"), detail: null };
  return replica.hold ? nextAttempt(replica, record, snapshot, "placement") : { ...replica, handover: true };
}

/**
 * Makes the dataflow match a new graph, `world.graph`, touching only the nodes that differ. A node whose inputs or
 * number of replicas change is retired: its producers cut over to its next generation while the old one drains.
 */
export function afterApply(
  before: DataflowRecord,
  old: Graph,
  snapshot: ClusterSnapshot,
  source: Pick<DataflowRecord, "graph" | "code">,
): { record: DataflowRecord; changes: Change[] } {
  checkOpen(before);
  if (before.retiring[0])
    throw refusal(before.retiring[0].node, "an earlier change to it is still under way");
  if (isStrict(old) !== isStrict(snapshot.graph)) {
    throw new HeadraceError(
      "conflict",
      `The "isolation" of dataflow "${before.name}" cannot change while it runs. Stop it, and start it again.`,
    );
  }
  checkReadable(before, snapshot);
  const changes = differences(before, old, snapshot.graph);
  checkClearOfFailures(before, snapshot.graph, changes);
  const kinds = new Map(changes.map(({ node, kind }) => [node, kind]));
  const generationOf = (node: string): number =>
    before.generations.find((entry) => entry.node === node)?.generation ?? 0;
  const specs = edgeSpecsOf(old, generationOf);
  const retiring = changes
    .filter(({ kind }) => kind === "replaced" || kind === "removed")
    .map(({ node }) => {
      const edges = specs.filter(({ to, local }) => to.node === node && !local);
      checkRetirable(before, old.nodes.find(({ id }) => id === node) as GraphNode, edges);
      return { node, edges: edges.map((edge) => ({ ...edge, retired: true })) };
    });
  const renewed = changes
    .filter(({ kind }) => kind !== "restarted")
    .map(({ node }) => ({ node, generation: generationOf(node) + 1 }));
  const generations = [
    ...before.generations.filter(({ node }) => !renewed.some((entry) => entry.node === node)),
    ...renewed,
  ];
  const removedEdges = removedEdgesAfter(before, old, snapshot.graph);
  const record: DataflowRecord = { ...before, ...source, retiring, generations, removedEdges };

  const nodeIn = ({ nodes }: Graph, id: string): GraphNode | undefined =>
    nodes.find((node) => node.id === id);
  const changed = eachReplica(record, (replica) => {
    const kind = kinds.get(replica.node);
    if (!kind || hasEnded(replica.state)) return replica;
    const node = nodeIn(snapshot.graph, replica.node);
    const repinned = nodeIn(old, replica.node)?.deploy.machine !== node?.deploy.machine;
    if (repinned) checkMovable(node, replica, node?.deploy.machine);
    const current = repinned && !node?.stays ? { ...replica, pin: undefined } : replica;
    if (kind === "restarted") return handedOver(current, record, snapshot);
    return current.hold ? { ...current, hold: "siblings" } : current;
  });
  return { record: withNewReplicas(changed, snapshot, kinds), changes };
}

/** Every machine that runs a part of the dataflow has to read the new graph, even if its own nodes stay the same. */
function checkReadable({ name, replicas }: DataflowRecord, snapshot: ClusterSnapshot): void {
  const hosts = new Set(replicas.filter(({ state }) => !hasEnded(state)).map(({ machine }) => machine));
  const earlier = snapshot
    .machines()
    .find((machine) => hosts.has(machine.id) && !canRead(machine, snapshot.graph));
  if (earlier)
    throw new HeadraceError(
      "conflict",
      `Cannot change dataflow "${name}": machine "${earlier.id}" ${EARLIER_RELEASE}. Upgrade it, or drain it.`,
    );
}

function differences({ replicas }: DataflowRecord, old: Graph, graph: Graph): Change[] {
  const earlier = new Map(old.nodes.map((node) => [node.id, node]));
  const shared = ({ exitWhenNodesFinish, plugins }: Graph): unknown => [exitWhenNodesFinish, plugins];
  const shape = ({ inputs, replicas, durable }: GraphNode): unknown => [
    inputs.filter(({ source }) => source.kind === "output"),
    replicas,
    durable,
  ];
  const changes = graph.nodes.flatMap((node): Change[] => {
    const was = earlier.get(node.id);
    earlier.delete(node.id);
    if (!was) return [{ node: node.id, kind: "added" }];
    if (!isDeepStrictEqual(shape(was), shape(node))) return [{ node: node.id, kind: "replaced" }];
    return isDeepStrictEqual([was, shared(old)], [node, shared(graph)])
      ? []
      : [{ node: node.id, kind: "restarted" }];
  });
  for (const { node, kind } of changes) {
    const own = replicas.filter((replica) => replica.node === node && !replica.removed);
    if (kind === "added") continue;
    if (own.every(({ state }) => hasEnded(state)))
      throw refusal(node, "it has ended, and its consumers have been told so");
    if (own.some(({ dynamic }) => dynamic)) throw refusal(node, "it is started by hand");
  }
  return [...changes, ...[...earlier.keys()].map((node): Change => ({ node, kind: "removed" }))];
}

function checkRetirable(record: DataflowRecord, node: GraphNode, edges: EdgeSpec[]): void {
  const live = record.replicas.filter((replica) => replica.node === node.id && !hasEnded(replica.state));
  if (live.length === 0) return;
  if (live.some(({ dynamic }) => dynamic)) throw refusal(node.id, "it is started by hand");
  if (!record.watched && live.some(({ state }) => state !== "running"))
    throw refusal(node.id, "not all of its replicas are running");
  if (edges.some(({ cyclic }) => cyclic))
    throw refusal(node.id, "it is on a cycle, so its inputs cannot be drained");
  if (edges.some(({ pull }) => pull))
    throw refusal(node.id, "it pulls its inputs, so they cannot be drained");
  if (node.inputs.some(({ query }) => query?.side === "client"))
    throw refusal(node.id, "it makes queries, whose replies would go astray");
}

/** Adds the new replicas, or none: as at a start, every new or changed replica must fit somewhere. */
function withNewReplicas(
  record: DataflowRecord,
  snapshot: ClusterSnapshot,
  kinds: Map<string, Change["kind"]>,
): DataflowRecord {
  const nodes = new Map(snapshot.graph.nodes.map((node) => [node.id, node]));
  const staying = record.replicas.filter(({ node }) => !kinds.has(node) && nodes.has(node));
  const fixed = staying.map((replica) => (hasEnded(replica.state) ? { ...replica, machine: "" } : replica));
  const graph = { ...snapshot.graph, nodes: snapshot.graph.nodes.map((node) => asMoved(node, record)) };
  const placements = place(graph, snapshot.machines(), fixed).filter(({ node }) => kinds.has(node));

  const replicas = [...record.replicas];
  for (const placement of placements) {
    const index = replicas.findIndex(
      ({ node, replica }) => node === placement.node && replica === placement.replica,
    );
    if (replicas[index] && !replicas[index].removed) continue;
    const fresh = newReplica(
      record,
      nodes.get(placement.node) as GraphNode,
      placement,
      replicas[index],
      snapshot.now,
    );
    replicas.splice(index < 0 ? replicas.length : index, 1, fresh);
  }
  return { ...record, replicas };
}

/** Returns the node with its pin updated, if all of its replicas have been moved to one other machine. */
function asMoved(node: GraphNode, { replicas }: DataflowRecord): GraphNode {
  const pins = new Set(replicas.filter((one) => one.node === node.id && !one.removed).map(({ pin }) => pin));
  const [machine] = pins;
  return pins.size === 1 && machine ? { ...node, deploy: { ...node.deploy, machine } } : node;
}

/** Makes a new replica's record. If it replaces one that was removed, its epochs continue from that one's. */
function newReplica(
  record: DataflowRecord,
  node: GraphNode,
  placement: Placement,
  earlier: ReplicaRecord | undefined,
  now: number,
): ReplicaRecord {
  const epoch = (earlier?.epoch ?? 0) + 1;
  const generation = record.generations.find((entry) => entry.node === node.id)?.generation ?? 0;
  const hold = isRetiring(record, node.id) ? "siblings" : "placement";
  const moved = (node.deploy.machine ?? placement.machine) !== placement.machine;
  const pin = node.stays || moved ? placement.machine : undefined;
  return { ...firstAttempt(node, placement, record, now), epoch, since: epoch, generation, hold, pin };
}

export function checkOpen({ name, state, stop, watched }: DataflowRecord): void {
  if (stop || !(state === "running" || (state === "pending" && watched))) {
    throw new HeadraceError(
      "conflict",
      `Dataflow "${name}" is ${stop && !hasEnded(state) ? "stopping" : state}, so it cannot be changed.`,
    );
  }
}

function refusal(node: string, cause: string): HeadraceError {
  return new HeadraceError("conflict", `Cannot change "${node}" while the dataflow runs: ${cause}.`);
}
