/** The machines, as placement sees them. */
import { hasEnded } from "../../mesh/protocol/api.ts";
import { type DataflowRecord, type MachineRecord, successorOf } from "../model/records.ts";
import type { Candidate } from "./place.ts";

/** Lists the machines, each with the live replicas that the given dataflows have on it. */
export function candidatesOf(machines: Map<string, MachineRecord>, dataflows: DataflowRecord[]): Candidate[] {
  const candidates = new Map<string, Candidate>();
  for (const [id, { machine, state }] of machines) {
    const { labels, capacity, gpuMemory, features } = machine;
    candidates.set(id, { id, labels, capacity, gpuMemory, features, state, residents: [] });
  }
  for (const { replicas } of dataflows) {
    for (const replica of replicas) {
      if (!hasEnded(replica.state) && replica.hold !== "placement")
        candidates.get(replica.machine)?.residents.push(replica);
      const successor = successorOf(replica);
      if (successor) candidates.get(successor.machine)?.residents.push(successor);
    }
  }
  return [...candidates.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}
