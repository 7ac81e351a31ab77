/** Turns the cluster's state into the bodies that the API shows. */

import type { Resources } from "../../graph/graph.ts";
import {
  type DataflowStatus,
  type DataflowSummary,
  hasEnded,
  type MachineStatus,
  type Plan,
} from "../../mesh/protocol/api.ts";
import { bottleneckOf } from "../metrics/bottleneck.ts";
import { figuresOf } from "../metrics/figures.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { DataflowRecord } from "../model/records.ts";
import { freeShareOf, type Gpu, idleGpus, occupyGpus } from "../placement/gpus.ts";
import type { Placement } from "../placement/place.ts";
import { brokenEdges, WARN_AFTER_MS } from "../reconciler/broken-edges.ts";
import { failureWarnings } from "../reconciler/containment.ts";
import { deadLetterWarnings } from "../reconciler/dead-letters.ts";
import type { State } from "../state/state.ts";
import { loadingOf } from "./loading.ts";

export function machinesOf(state: State): MachineStatus[] {
  const used = usageOf(state);
  return state.candidates().map(({ residents, gpuMemory, features: _, ...machine }) => {
    const total = (kind: keyof Resources): number =>
      residents.reduce((sum, { resources }) => sum + resources[kind], 0);
    const gpus = idleGpus(machine.capacity.gpus, gpuMemory);
    for (const resident of residents) occupyGpus(gpus, resident.resources, resident.gpus, 1);
    const ofGpus = (measure: (gpu: Gpu) => number): number =>
      gpus.reduce((sum, gpu) => sum + measure(gpu), 0);
    const memory = { capacity: ofGpus((gpu) => gpu.memory), reserved: ofGpus((gpu) => gpu.reservedMemory) };
    return {
      ...machine,
      reserved: {
        cpus: total("cpus"),
        memory: total("memory"),
        gpus: Number(ofGpus((gpu) => 1 - freeShareOf(gpu)).toFixed(3)),
      },
      gpuMemory: memory.capacity > 0 ? memory : undefined,
      used: used.get(machine.id) ?? { cpus: 0, memory: 0 },
      nodes: residents.length,
      version: state.machines.get(machine.id)?.machine.version ?? "",
      clockOffsetMs: state.clockOffsets.get(machine.id) ?? null,
    };
  });
}

function usageOf(state: State): Map<string, MachineStatus["used"]> {
  const used = new Map<string, MachineStatus["used"]>();
  for (const dataflow of state.dataflows.values()) {
    if (hasEnded(dataflow.record.state)) continue;
    for (const { status } of figuresOf(dataflow).nodes) {
      const { cpus = 0, memory = 0 } = used.get(status.machine) ?? {};
      used.set(status.machine, { cpus: cpus + (status.cpu ?? 0), memory: memory + (status.memory ?? 0) });
    }
  }
  return used;
}

export function planOf(placements: Placement[]): Plan {
  return {
    nodes: placements.map(({ node, replica, machine, reason, gpus }) => ({
      id: node,
      replica,
      machine,
      reason,
      ...(gpus.length > 0 && { gpus }),
    })),
  };
}

export function summaryOf({ id, name, state, startedAt, endedAt, error }: DataflowRecord): DataflowSummary {
  return { id, name, state, startedAt, endedAt, error };
}

export function statusOf(dataflow: Dataflow): DataflowStatus {
  const { record } = dataflow;
  const figures = figuresOf(dataflow);
  const droppedSpans = figures.nodes.reduce((sum, { status }) => sum + status.droppedSpans, 0);
  const loading = loadingOf(dataflow);
  const warnings = [
    ...record.replicas.flatMap(warningsOf),
    ...failureWarnings(record),
    ...deadLetterWarnings(record),
    ...brokenEdges(dataflow, WARN_AFTER_MS),
  ];
  if (droppedSpans > 0) {
    warnings.push(
      `${droppedSpans} span${droppedSpans === 1 ? " was" : "s were"} dropped, so traces have gaps. ` +
        "Check the collector, or trace fewer messages with OTEL_TRACES_SAMPLER.",
    );
  }
  return {
    ...summaryOf(record),
    results: record.replicas.flatMap(({ node, replica, results = [] }) =>
      results.map(({ operator, value }) => ({
        node: operator ? `${node}/${operator}` : node,
        replica,
        value,
      })),
    ),
    nodes: figures.nodes.map(({ status }) => status),
    edges: figures.edges.map(({ status }) => status),
    outputs: figures.outputs.map(({ status }) => status),
    droppedSpans,
    bottleneck: record.state === "running" ? bottleneckOf(figures) : null,
    loading: loading.length > 0 ? loading : undefined,
    warnings,
  };
}

function warningsOf({
  node,
  state,
  detail,
  malformed,
  hold,
  waiting,
  restarts,
}: DataflowRecord["replicas"][number]): string[] {
  const warnings = (state === "stopped" || state === "finished") && detail ? [detail] : [];
  if (hold === "placement" && waiting) warnings.push(`node "${node}" waits for a machine. ${waiting}`);
  else if (hold === "change") warnings.push(`node "${node}" waits for a change to its files. ${detail}`);
  else if (restarts > 0 && detail && !hasEnded(state))
    warnings.push(`${detail.split("\n")[0]} Restarts so far: ${restarts}.`);
  if (malformed > 0)
    warnings.push(`node "${node}" ignored ${malformed} malformed message${malformed === 1 ? "" : "s"}.`);
  return warnings;
}
