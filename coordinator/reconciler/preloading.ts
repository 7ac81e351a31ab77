/**
 * Has the next process of a node with `preload` load before the present one hands over. Every function is pure.
 *
 * 1. A replica is marked for a handover, as by any move, restart, drain or `apply`.
 * 2. `planSuccessors` reserves room for a successor beside it. Without room, the handover goes on at once.
 * 3. The successor's daemon builds and launches it, and leaves it waiting when it connects (`daemon/runner/preloads.ts`).
 * 4. Once that is reported, the replica is asked to hand over. If the successor has failed, it is given up first.
 * 5. The next attempt is placed where the successor is, and its daemon lets that process go on.
 */
import { HeadraceError } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import type { PreloadReport } from "../../mesh/protocol/machine.ts";
import { type DataflowRecord, type ReplicaRecord, type Successor, successorOf } from "../model/records.ts";
import { placeOne } from "./reschedule.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

/** Returns the same record if nothing changes. */
export function planSuccessors(before: DataflowRecord, snapshot: ClusterSnapshot): DataflowRecord {
  let record = before;
  for (const replica of before.replicas) {
    if (!replica.handover && replica.successor === undefined) continue;
    const successor = successorFor(record, replica, snapshot);
    if (successor === replica.successor) continue;
    record = {
      ...record,
      replicas: record.replicas.map((other) => (other === replica ? { ...replica, successor } : other)),
      machines: [...new Set([...record.machines, ...(successor ? [successor.machine] : [])])],
    };
  }
  return record;
}

function successorFor(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
): ReplicaRecord["successor"] {
  const node = snapshot.graph.nodes.find(({ id }) => id === replica.node);
  if (!replica.handover || !node?.preload) return undefined;
  const { successor } = replica;
  const retiring = record.retiring.some((entry) => entry.node === node.id);
  if (successor === null || retiring || replica.state !== "running") return null;
  if (successor && isCurrent(successor, replica, record, snapshot)) return successor;
  // Once the replica has been asked to hand over, that cannot be taken back.
  return successor?.loaded ? null : placeSuccessor(record, replica, node, snapshot);
}

/** Whether nothing has happened, since the successor was planned, that asks for another. */
export function isCurrent(
  successor: Successor,
  replica: ReplicaRecord,
  record: DataflowRecord,
  snapshot: ClusterSnapshot,
): boolean {
  return (
    successor.graph === record.graph &&
    successor.target === replica.target &&
    snapshot.machines().some(({ id, state }) => id === successor.machine && state === "ready")
  );
}

/** It goes where the next attempt would go anyway. Null if there is no room for both processes. */
function placeSuccessor(
  record: DataflowRecord,
  replica: ReplicaRecord,
  { deploy }: GraphNode,
  snapshot: ClusterSnapshot,
): Successor | null {
  const { target } = replica;
  const mayStay = snapshot.machines().some(({ id, state }) => id === replica.machine && state === "ready");
  const wanted = target ?? replica.pin ?? deploy.machine ?? (mayStay ? replica.machine : undefined);
  const machines = () =>
    snapshot
      .machines()
      .map((one) => (one.id === replica.machine ? { ...one, residents: [...one.residents, replica] } : one));
  const next = { ...replica, resources: deploy.resources, successor: undefined };
  const trial = { ...record, replicas: record.replicas.map((other) => (other === replica ? next : other)) };
  try {
    const { machine, gpus, reason } = placeOne(trial, next, { ...snapshot, machines }, wanted);
    const why = machine === replica.machine ? replica.reason : target ? "moved here on request" : reason;
    return {
      machine,
      gpus,
      reason: why,
      resources: deploy.resources,
      graph: record.graph,
      target,
      loaded: false,
    };
  } catch (error) {
    if (error instanceof HeadraceError) return null;
    throw error;
  }
}

/** Records what a machine reports of the successors that it has. */
export function afterPreloadReports(
  record: DataflowRecord,
  machine: string,
  reports: PreloadReport[],
): DataflowRecord {
  const replicas = record.replicas.map((replica) => {
    const successor = successorOf(replica);
    if (successor?.machine !== machine) return replica;
    const report = reports.find(
      ({ node, replica: index, epoch, graph }) =>
        node === replica.node &&
        index === replica.replica &&
        epoch === replica.epoch + 1 &&
        graph === successor.graph,
    );
    if (report?.state === "ended") return { ...replica, successor: null };
    return report?.state === "loaded" && !successor.loaded
      ? { ...replica, successor: { ...successor, loaded: true } }
      : replica;
  });
  return replicas.every((replica, index) => replica === record.replicas[index])
    ? record
    : { ...record, replicas };
}
