/** What each consumer has spent its time on since the start, which tells why messages have waited for it. */
import { parseStreamKey } from "../../mesh/protocol/subjects.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { Hop } from "./hops.ts";

/** The totals of a node or an operator, over all of its inputs, replicas and attempts. */
export interface Workload {
  /** Calls of its handler, with their total and their longest time. Waits for credit are not part of those. */
  calls: number;
  workMs: number;
  longestMs: number;
  idleMs: number;
  /** For how long its sends have waited for each of its edges. */
  heldMs: Map<Hop, number>;
  takesBatches: boolean;
}

/** Returns a look-up by `Hop.consumer`. */
export function workloadsOf({ attempts }: Dataflow, hops: Map<string, Hop>): (name: string) => Workload {
  // An input that was wired anew keeps its key, and its present edge comes last.
  const byKey = new Map([...hops.values()].map((hop) => [hop.key, hop]));
  const workloads = new Map<string, Workload>();
  const workloadOf = (name: string): Workload => {
    const workload = workloads.get(name) ?? {
      calls: 0,
      workMs: 0,
      longestMs: 0,
      idleMs: 0,
      heldMs: new Map(),
      takesBatches: false,
    };
    workloads.set(name, workload);
    return workload;
  };
  for (const { totals } of attempts.values()) {
    const seen = new Set<Workload>();
    for (const [key, { handler, idleMs, batches }] of Object.entries(totals.inputs)) {
      const hop = byKey.get(key.slice(0, key.lastIndexOf(".")));
      if (!hop || !handler) continue;
      const workload = workloadOf(hop.consumer);
      workload.calls += handler.calls;
      workload.workMs += handler.totalMs;
      workload.longestMs = Math.max(workload.longestMs, handler.maxMs);
      workload.takesBatches ||= batches !== undefined;
      // Each input of a consumer reports the same idle time.
      if (!seen.has(workload)) workload.idleMs += idleMs;
      seen.add(workload);
    }
    for (const [key, ms] of Object.entries(totals.heldMs)) {
      const hop = byKey.get(parseStreamKey(key).edge);
      if (!hop) continue;
      const { heldMs } = workloadOf(hop.producer);
      heldMs.set(hop, (heldMs.get(hop) ?? 0) + ms);
    }
  }
  return workloadOf;
}
