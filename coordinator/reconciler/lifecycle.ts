/**
 * How reports, a lost machine, a stop and a failure change a dataflow's record, and which state follows. Every
 * function is pure, and returns the same record if nothing changes.
 */

import { DEFAULT_GRACE_MS, hasEnded } from "../../mesh/protocol/api.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { DataflowRecord, ReplicaRecord } from "../model/records.ts";
import { isFatal, isolatedFailures } from "./containment.ts";
import { afterDeadLetterReport } from "./dead-letters.ts";

/** Records what a machine reports of the present attempts of its replicas. */
export function afterReports(
  record: DataflowRecord,
  machine: string,
  reports: ReplicaReport[],
): DataflowRecord {
  const byAttempt = new Map(
    reports.map((report) => [`${report.replica}/${report.epoch}/${report.node}`, report]),
  );
  const reportOn = ({ replica, epoch, node }: ReplicaRecord) => byAttempt.get(`${replica}/${epoch}/${node}`);
  const noted = record.replicas.reduce((last, replica, index) => {
    const report = runsOn(replica, machine) && reportOn(replica);
    if (!report) return last;
    return afterDeadLetterReport(
      report.stopsDataflow && !last.stop ? afterStop(last, DEFAULT_GRACE_MS) : last,
      index,
      report,
    );
  }, record);
  return withReplicas(noted, machine, (replica) => {
    const report = reportOn(replica);
    if (!report) return replica;
    const { state, pid, results, outcome, helper } = report;
    // While a restarted replica runs, its detail goes on saying why its last attempt ended.
    const detail = hasEnded(state) ? report.detail : replica.detail;
    const { malformed } = report.readings;
    const same =
      state === replica.state &&
      pid === replica.pid &&
      malformed === replica.malformed &&
      helper === replica.helper;
    return same ? replica : { ...replica, state, pid, detail, malformed, results, outcome, helper };
  });
}

/**
 * Fails the replicas of a lost machine. `reconcile` then applies their restart policies. `cause` completes the sentence "its machine
 * ...".
 */
export function afterLoss(record: DataflowRecord, machine: string, cause: string): DataflowRecord {
  return withReplicas(record, machine, (replica) => ({
    ...replica,
    state: record.stop ? "stopped" : "failed",
    outcome: "lost",
    // A handover that was under way did not finish, so this is a failure like any other.
    handover: undefined,
    detail: `node "${replica.node}" ended because its machine "${machine}" ${cause}.`,
  }));
}

/** A later request may shorten the grace, but not lengthen it. */
export function afterStop(record: DataflowRecord, graceMs: number): DataflowRecord {
  if (hasEnded(record.state) || (record.stop && record.stop.graceMs <= graceMs)) return record;
  return { ...record, stop: { graceMs, asked: record.stop?.asked ?? true } };
}

/** The first cause is kept. The other nodes are stopped, since their results could no longer be trusted. */
export function afterFailure(record: DataflowRecord, error: string): DataflowRecord {
  if (hasEnded(record.state) || record.error !== null) return record;
  return { ...record, error, stop: record.stop ?? { graceMs: DEFAULT_GRACE_MS, asked: false } };
}

/** Works out the dataflow's state from the states of its replicas. */
export function advance(before: DataflowRecord, now: number): DataflowRecord {
  if (hasEnded(before.state)) return before;
  const failed = before.replicas.find(isFatal);
  const record = failed ? afterFailure(before, failed.detail ?? `node "${failed.node}" failed.`) : before;

  const live = record.replicas.filter((replica) => !hasEnded(replica.state));
  if (live.length === 0) {
    const error = record.error ?? isolatedFailures(record)[0] ?? null;
    const state = error !== null ? "failed" : record.stop?.asked ? "stopped" : "finished";
    return { ...record, state, error, endedAt: now };
  }
  if (record.stop) return record;
  if (record.state === "pending") return live.every(isReady) ? { ...record, state: "running" } : record;
  return isWorkDone(record.replicas, live) ? { ...record, stop: { graceMs: 0, asked: false } } : record;
}

/**
 * Helpers, and dynamic nodes that never came, do not keep a dataflow running once the other nodes have finished.
 * A dataflow that has no other nodes runs until these end by themselves, or until it is stopped.
 */
function isWorkDone(replicas: ReplicaRecord[], live: ReplicaRecord[]): boolean {
  const nodes = replicas.filter(({ helper }) => !helper);
  const liveNodes = live.filter(({ helper }) => !helper);
  if (liveNodes.length === 0) return nodes.length > 0;
  return nodes.some(({ dynamic }) => !dynamic) && liveNodes.every(({ state }) => state === "waiting");
}

function isReady({ state, dynamic, failedUpstream }: ReplicaRecord): boolean {
  if (failedUpstream !== undefined) return false;
  return state === "running" || (dynamic && (state === "waiting" || state === "starting"));
}

function runsOn(replica: ReplicaRecord, machine: string): boolean {
  return replica.machine === machine && !hasEnded(replica.state) && !replica.hold;
}

function withReplicas(
  record: DataflowRecord,
  machine: string,
  change: (replica: ReplicaRecord) => ReplicaRecord,
): DataflowRecord {
  const replicas = record.replicas.map((replica) => (runsOn(replica, machine) ? change(replica) : replica));
  return replicas.every((replica, index) => replica === record.replicas[index])
    ? record
    : { ...record, replicas };
}
