/** The state, as the API shows it. */
import type { Resources } from "../graph/graph.ts";
import {
  type DataflowStatus,
  type DataflowSummary,
  hasEnded,
  type MachineStatus,
} from "../mesh/control/api.ts";
import { parseStreamKey } from "../mesh/subjects.ts";
import { brokenEdges, WARN_AFTER_MS } from "./broken-edges.ts";
import type { Candidate } from "./placement/place.ts";
import type { DataflowRecord } from "./records.ts";
import type { Dataflow, State } from "./state.ts";

export function candidatesOf(state: State): Candidate[] {
  const candidates = new Map<string, Candidate>();
  for (const [id, { machine, state: health }] of state.machines) {
    candidates.set(id, {
      id,
      labels: machine.labels,
      capacity: machine.capacity,
      state: health,
      residents: [],
    });
  }
  for (const { record } of state.dataflows.values()) {
    for (const replica of record.replicas)
      if (!hasEnded(replica.state)) candidates.get(replica.machine)?.residents.push(replica);
  }
  return [...candidates.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function machinesOf(state: State): MachineStatus[] {
  return candidatesOf(state).map(({ residents, ...machine }) => {
    const total = (kind: keyof Resources): number =>
      residents.reduce((sum, { resources }) => sum + resources[kind], 0);
    return {
      ...machine,
      reserved: { cpus: total("cpus"), memory: total("memory"), gpus: total("gpus") },
      nodes: residents.length,
      version: state.machines.get(machine.id)?.machine.version ?? "",
    };
  });
}

export function summaryOf({ id, name, state, startedAt, endedAt, error }: DataflowRecord): DataflowSummary {
  return { id, name, state, startedAt, endedAt, error };
}

export function statusOf(dataflow: Dataflow): DataflowStatus {
  const { record } = dataflow;
  return {
    ...summaryOf(record),
    nodes: record.replicas.map(({ node, replica, machine, state, pid, restarts, reason, detail }) => ({
      id: node,
      replica,
      machine,
      state,
      pid,
      restarts,
      reason,
      detail,
    })),
    edges: edgeCountsOf(dataflow),
    warnings: [...record.replicas.flatMap(warningsOf), ...brokenEdges(dataflow, WARN_AFTER_MS)],
  };
}

function edgeCountsOf({ record, edges }: Dataflow): DataflowStatus["edges"] {
  const ended = new Set(
    record.replicas.filter(({ state }) => hasEnded(state)).map(({ node, replica }) => `${replica}/${node}`),
  );
  const totals = new Map<string, DataflowStatus["edges"][number]>();
  for (const [key, { from, to }] of edges) {
    totals.set(key, {
      from: `${from.node}/${from.output}`,
      to: `${to.node}/${to.input.id}`,
      sent: 0,
      delivered: 0,
      dropped: 0,
    });
  }
  for (const [key, { sent, settled, delivered }] of Object.entries(record.streams)) {
    const { edge, reader } = parseStreamKey(key);
    const total = totals.get(edge);
    if (!total) continue;
    total.sent += sent;
    total.delivered += delivered;
    // What a consumer had not taken when it ended will never be delivered.
    total.dropped += (ended.has(`${reader}/${edges.get(edge)?.to.node}`) ? sent : settled) - delivered;
  }
  return [...totals.values()];
}

function warningsOf({ node, state, detail, malformed }: DataflowRecord["replicas"][number]): string[] {
  const warnings = state === "stopped" && detail ? [detail] : [];
  if (malformed > 0)
    warnings.push(`node "${node}" ignored ${malformed} malformed message${malformed === 1 ? "" : "s"}.`);
  return warnings;
}
