/** Decides whether a replica that has ended starts again, when, and on which machine. Every function is pure. */

import { messageOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { parseStreamKey, token } from "../../mesh/protocol/subjects.ts";
import type { DataflowRecord, ReplicaRecord } from "../model/records.ts";
import type { Placement } from "../placement/place.ts";
import { containFailures } from "./containment.ts";
import { advance } from "./lifecycle.ts";
import { isCurrent, planSuccessors } from "./preloading.ts";
import { placeOne, whyItStays } from "./reschedule.ts";
import type { ClusterSnapshot } from "./snapshot.ts";

/** An attempt that lasted this long was not part of a crash loop, so the restart delay goes back to its least. */
const STABLE_MS = 10_000;

/**
 * Returns the record with all that follows from it: restarts, placements, drains and its state. It is the same
 * object if nothing follows.
 */
export function reconcile(before: DataflowRecord, snapshot: ClusterSnapshot): DataflowRecord {
  if (hasEnded(before.state)) return before;
  if (before.stop) {
    const giveUp = (replica: ReplicaRecord): ReplicaRecord =>
      replica.hold ? { ...replica, hold: undefined, waiting: undefined, state: "stopped" } : replica;
    return withoutChanges(advance(eachReplica(before, giveUp), snapshot.now));
  }
  let record = eachReplica(before, (replica) => afterExit(replica, before, snapshot));
  record = containFailures(record, snapshot);
  for (const { node } of record.retiring) record = nextGeneration(record, node, snapshot);
  record = eachReplica(record, (replica) =>
    replica.hold === "delay" && snapshot.now >= replica.bornAt ? { ...replica, hold: "placement" } : replica,
  );
  for (const replica of record.replicas)
    if (replica.hold === "placement") record = findMachine(record, replica, snapshot);
  return advance(planSuccessors(drainMachines(record, snapshot), snapshot), snapshot.now);
}

/** Once a dataflow has ended, nothing in it is still changing. */
function withoutChanges(record: DataflowRecord): DataflowRecord {
  if (!hasEnded(record.state)) return record;
  return { ...eachReplica(record, ({ handover: _, ...replica }) => replica), retiring: [] };
}

export function eachReplica(
  record: DataflowRecord,
  change: (replica: ReplicaRecord) => ReplicaRecord,
): DataflowRecord {
  const replicas = record.replicas.map(change);
  return replicas.every((replica, index) => replica === record.replicas[index])
    ? record
    : { ...record, replicas };
}

export function isRetiring(record: DataflowRecord, node: string): boolean {
  return record.retiring.some((entry) => entry.node === node);
}

/**
 * The fields that a replica's record copies from its node, so that a running attempt can outlast a change of the
 * graph.
 */
function fieldsFrom(node: GraphNode, { graph, code }: Pick<DataflowRecord, "graph" | "code">) {
  const { deploy, program, restart, durable = false } = node;
  return {
    graph,
    code,
    resources: deploy.resources,
    dynamic: program.kind === "dynamic" && !program.awaited,
    restart,
    durable,
    continues: node.continuesOnFailure,
  };
}

export function firstAttempt(
  node: GraphNode,
  placement: Placement,
  source: Pick<DataflowRecord, "graph" | "code">,
  now: number,
): ReplicaRecord {
  const history = { restarts: 0, failures: [], streak: 0, detail: null, malformed: 0 };
  return {
    ...placement,
    ...fieldsFrom(node, source),
    ...history,
    pin: node.stays ? placement.machine : undefined,
    epoch: 1,
    since: 1,
    generation: 0,
    parents: [],
    bornAt: now,
    state: "pending",
    pid: null,
  };
}

export function nextAttempt(
  replica: ReplicaRecord,
  record: DataflowRecord,
  { graph, now }: ClusterSnapshot,
  hold: ReplicaRecord["hold"],
): ReplicaRecord {
  // Until it has drained its old inputs, a retiring replica needs its old graph.
  const node = isRetiring(record, replica.node)
    ? undefined
    : graph.nodes.find(({ id }) => id === replica.node);
  const { handover: _, outcome: __, results: ___, successor: ____, ...kept } = replica;
  return {
    ...kept,
    ...(node && fieldsFrom(node, record)),
    // After a change the node may have ports, and so be no helper. Its next report will say.
    helper: replica.graph === record.graph ? replica.helper : undefined,
    epoch: replica.epoch + 1,
    state: "pending",
    pid: null,
    bornAt: now,
    hold,
  };
}

function afterExit(replica: ReplicaRecord, record: DataflowRecord, snapshot: ClusterSnapshot): ReplicaRecord {
  if (!hasEnded(replica.state) || replica.removed) return replica;
  if (replica.isolated || replica.failedUpstream !== undefined) return replica;
  const { state, outcome, handover, restart } = replica;
  if (outcome === "drained")
    return {
      ...replica,
      outcome: undefined,
      handover: undefined,
      state: "pending",
      hold: "siblings",
      pid: null,
    };
  // A crash during a handover is a crash: its state was not saved, so only its restart policy may bring it back.
  const handedOver = handover && (state === "stopped" || (state === "failed" && record.watched));
  if (outcome === "suspended" || handedOver) return afterHandover(replica, record, snapshot);
  if (handover) return afterExit({ ...replica, handover: undefined }, record, snapshot);
  if (state === "failed" && record.watched)
    return { ...replica, state: "pending", hold: "change", pid: null };
  // A fault at the start is the user's to fix: trying again would only hide it.
  if (!restart || record.state === "pending" || state === "stopped") return replica;
  if (state === "finished" && (restart.when !== "always" || outcome === "complete")) return replica;

  const { now } = snapshot;
  const failures = replica.failures.filter((at) => now - at < (restart.windowMs ?? Number.POSITIVE_INFINITY));
  if (restart.max > 0 && failures.length >= restart.max) {
    const note = `\nIt was not restarted again: "max_restarts" is ${restart.max}.`;
    return state === "finished" || replica.detail?.endsWith(note)
      ? replica
      : { ...replica, detail: `${replica.detail}${note}` };
  }
  const streak = outcome === "lost" || now - replica.bornAt >= STABLE_MS ? 0 : replica.streak;
  const delay = outcome === "lost" ? 0 : Math.min(restart.delayMs * 2 ** streak, restart.maxDelayMs);
  return {
    ...nextAttempt(replica, record, snapshot, "delay"),
    bornAt: now + delay,
    restarts: replica.restarts + 1,
    failures: restart.max > 0 ? [...failures, now] : [],
    streak: Math.min(streak + 1, 64),
  };
}

/** The next attempt takes the room of the process that has been loaded for it, if there is one. */
function afterHandover(
  replica: ReplicaRecord,
  record: DataflowRecord,
  snapshot: ClusterSnapshot,
): ReplicaRecord {
  const next = nextAttempt(replica, record, snapshot, "placement");
  const { successor } = replica;
  if (!successor || !isCurrent(successor, replica, record, snapshot)) return next;
  const { machine, gpus, reason } = successor;
  return { ...next, machine, gpus, reason, hold: undefined, target: undefined };
}

/** Once all of a retiring node's replicas have drained, the new ones begin, and share out their state. */
function nextGeneration(record: DataflowRecord, id: string, snapshot: ClusterSnapshot): DataflowRecord {
  const own = record.replicas.filter(({ node, removed }) => node === id && !removed);
  if (!own.every(({ hold, state }) => hold === "siblings" || state === "finished")) return record;
  const generation = record.generations.find(({ node }) => node === id)?.generation ?? 0;
  const old = own.filter((replica) => replica.generation < generation);
  const parents = old.map(({ replica, since }) => ({ replica, since }));
  // If its inputs ended before the change could reach it, there is nothing left for new replicas to do.
  const count = old.every(({ state }) => state === "finished")
    ? 0
    : (snapshot.graph.nodes.find((node) => node.id === id)?.replicas ?? 0);

  // Whatever the old generation has not taken by now will never be delivered.
  const streams = Object.entries(record.streams).map(([key, counts]) => {
    const stream = parseStreamKey(key);
    const over = stream.edge.startsWith(`${token(id)}.`) && stream.generation < generation;
    return [key, over ? { ...counts, settled: counts.sent } : counts] as const;
  });
  const updated = {
    ...record,
    streams: Object.fromEntries(streams),
    retiring: record.retiring.filter(({ node }) => node !== id),
  };
  return eachReplica(updated, (replica) => {
    if (!own.includes(replica)) return replica;
    if (replica.replica < count)
      return {
        ...nextAttempt(replica, updated, snapshot, "placement"),
        generation,
        parents,
        since: replica.epoch + 1,
      };
    if (count === 0 && replica.state === "finished")
      return snapshot.graph.nodes.some((node) => node.id === id) ? replica : { ...replica, removed: true };
    return { ...replica, hold: undefined, state: "stopped", removed: true };
  });
}

/** Finds a machine for a replica: the one that it is to move to, or its own, or any that fits. */
function findMachine(
  record: DataflowRecord,
  replica: ReplicaRecord,
  snapshot: ClusterSnapshot,
): DataflowRecord {
  const replace = (fields: Partial<ReplicaRecord>): DataflowRecord =>
    eachReplica(record, (other) => (other === replica ? { ...replica, ...fields } : other));
  const node = snapshot.graph.nodes.find(({ id }) => id === replica.node);
  const state = snapshot.machines().find(({ id }) => id === replica.machine)?.state;
  if (!node) return replace((state ?? "lost") === "lost" ? { hold: "siblings" } : { hold: undefined });

  const pin = replica.pin ?? node.deploy.machine;
  const named = [replica.target, pin ?? replica.machine].filter((machine) => machine);
  const choices = (pin ? named : [...named, undefined]).map((machine) => ({ machine, orDraining: !!pin }));
  // If there is no room elsewhere, a draining machine is better than none.
  const lastResort = !pin && state === "draining" ? [{ machine: replica.machine, orDraining: true }] : [];
  let refusal = "";
  for (const { machine, orDraining } of [...choices, ...lastResort]) {
    try {
      const { reason, ...placement } = placeOne(record, replica, snapshot, machine, orDraining);
      const why =
        machine === replica.machine
          ? replica.reason
          : machine === replica.target && machine
            ? "moved here on request"
            : reason;
      const updated = replace({
        ...placement,
        reason: why,
        hold: undefined,
        target: undefined,
        waiting: undefined,
        bornAt: snapshot.now,
      });
      return { ...updated, machines: [...new Set([...record.machines, placement.machine])] };
    } catch (error) {
      refusal = messageOf(error);
    }
  }
  return refusal === replica.waiting ? record : replace({ waiting: refusal });
}

/** Moves what can be moved off the machines that are draining, one replica at a time so that each finds room. */
function drainMachines(record: DataflowRecord, snapshot: ClusterSnapshot): DataflowRecord {
  if (record.state !== "running" || record.replicas.some(({ handover }) => handover)) return record;
  const draining = new Set(
    snapshot
      .machines()
      .filter(({ state }) => state === "draining")
      .map(({ id }) => id),
  );
  const next = record.replicas.find(
    (replica) =>
      draining.has(replica.machine) &&
      replica.state === "running" &&
      replica.failedUpstream === undefined &&
      !isRetiring(record, replica.node) &&
      whyItStays(record, replica, snapshot) === null,
  );
  return eachReplica(record, (replica) => (replica === next ? { ...replica, handover: true } : replica));
}
