/** Says in words what a dataflow's planned changes are still waiting for. */

import type { Progress } from "../../mesh/client/changes.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { type DataflowRecord, type ReplicaRecord, successorOf } from "../model/records.ts";
import { isRetiring } from "../reconciler/reconcile.ts";

export function progressOf(record: DataflowRecord): Progress {
  const pending = record.replicas.flatMap((replica) => {
    const awaits = awaitedBy(replica, record);
    return awaits ? [{ node: replica.node, replica: replica.replica, awaits }] : [];
  });
  return { stopping: record.stop !== null, pending };
}

function awaitedBy(replica: ReplicaRecord, record: DataflowRecord): string | undefined {
  const { state, hold, handover, machine, waiting, detail, dynamic } = replica;
  if (hasEnded(state)) return undefined;
  if (hold === "placement") return `it needs a machine. ${waiting ?? ""}`.trim();
  if (hold === "siblings") return "its node's old replicas have not all finished their inputs";
  if (hold) return `it has failed, and is to be started again: ${detail?.split("\n")[0]}`;
  const successor = successorOf(replica);
  if (successor?.loaded === false)
    return `it goes on while its next process loads on machine "${successor.machine}"`;
  if (handover) return "it is finishing its event, and delivering what it has sent";
  if (state === "running" || (dynamic && state !== "pending" && state !== "building"))
    return isRetiring(record, replica.node) ? "it is finishing what its inputs hold" : undefined;
  return `it is ${state === "building" ? "being built" : "starting"} on machine "${machine}"`;
}
