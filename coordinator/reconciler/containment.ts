/**
 * `on_failure: continue`. When such a node has failed for good, only the nodes that depend on it are stopped.
 * They are stopped as if the whole dataflow had failed, so none of them takes a cut-off input for a whole one.
 */
import { downstreamOf } from "../../graph/edges.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { type Change, hasEnded } from "../../mesh/protocol/api.ts";
import type { DataflowRecord, ReplicaRecord } from "../model/records.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

/** Call it once restarts have been decided, so that a replica which is still `failed` has failed for good. */
export function containFailures(before: DataflowRecord, snapshot: ClusterSnapshot): DataflowRecord {
  let record = before;
  for (const [index, { state, continues }] of before.replicas.entries()) {
    const { isolated, failedUpstream } = record.replicas[index] as ReplicaRecord;
    if (state === "failed" && continues && !isolated && failedUpstream === undefined)
      record = isolate(record, index, snapshot);
  }
  return record;
}

/** Whether this failure fails the whole dataflow at once. */
export function isFatal({ state, isolated, failedUpstream }: ReplicaRecord): boolean {
  return state === "failed" && !isolated && failedUpstream === undefined;
}

/** Lists the failures that the rest of the dataflow has survived. The dataflow still ends as `failed`. */
export function isolatedFailures({ replicas }: DataflowRecord): string[] {
  return replicas
    .filter(({ isolated }) => isolated)
    .map(({ node, detail }) => detail ?? `node "${node}" failed.`);
}

export function failureWarnings(record: DataflowRecord): string[] {
  const errors = isolatedFailures(record).filter((error) => error !== record.error);
  const stopped = record.replicas.flatMap(({ node, failedUpstream }) =>
    failedUpstream === undefined
      ? []
      : `node "${node}" was stopped, because it depends on the failed node "${failedUpstream}".`,
  );
  return [...errors, ...new Set(stopped)];
}

/** Refuses a change that would give a node the cut-off output of one that has failed. */
export function checkClearOfFailures({ replicas }: DataflowRecord, graph: Graph, changes: Change[]): void {
  const cutOff = replicas.filter((one) => !one.removed && (one.isolated || one.failedUpstream !== undefined));
  for (const { node: source, failedUpstream = source } of cutOff) {
    const dependents = downstreamOf(graph, source);
    const change = changes.find(({ node }) => dependents.has(node));
    if (!change) continue;
    throw new HeadraceError(
      "conflict",
      `Cannot change "${change.node}" while the dataflow runs: it depends on the failed node "${failedUpstream}".`,
    );
  }
}

function isolate(record: DataflowRecord, index: number, snapshot: ClusterSnapshot): DataflowRecord {
  const failed = record.replicas[index] as ReplicaRecord;
  const dependents = downstreamOf(snapshot.graph, failed.node);
  const isAffected = (replica: ReplicaRecord): boolean =>
    dependents.has(replica.node) && !hasEnded(replica.state);
  const obstacle = obstacleTo(record, new Set([failed.node, ...dependents]), isAffected, snapshot);
  const replicas = record.replicas.map((replica): ReplicaRecord => {
    if (replica === failed) {
      if (!obstacle) return { ...replica, isolated: true };
      return { ...replica, detail: `${replica.detail}\nThe other nodes could not continue: ${obstacle}.` };
    }
    if (obstacle || !isAffected(replica)) return replica;
    const marked = { ...replica, failedUpstream: replica.failedUpstream ?? failed.node, handover: undefined };
    return replica.hold ? { ...marked, hold: undefined, waiting: undefined, state: "stopped" } : marked;
  });
  return { ...record, replicas };
}

/** Why the dependents cannot be stopped by themselves, if they cannot. */
function obstacleTo(
  record: DataflowRecord,
  involved: Set<string>,
  isAffected: (replica: ReplicaRecord) => boolean,
  snapshot: ClusterSnapshot,
): string | undefined {
  const changing = record.retiring.find(
    ({ node, edges }) => involved.has(node) || edges.some(({ from }) => involved.has(from.node)),
  );
  if (changing) return `a change to "${changing.node}" was under way`;
  const hosts = new Set(record.replicas.filter(isAffected).map(({ machine }) => machine));
  const old = snapshot
    .machines()
    .find(({ id, features }) => hosts.has(id) && !features?.includes("stop-replica"));
  return old && `the daemon of machine "${old.id}" is too old to stop single nodes`;
}
