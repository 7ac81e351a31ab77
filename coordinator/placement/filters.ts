/** The hard rules: a machine that fails any one of them cannot take the node. */

import type { GraphNode, Reservation, Resources } from "../../graph/graph.ts";
import { needsCgroups } from "../../graph/isolation.ts";
import { quote } from "../../graph/problems.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { CGROUPS_FEATURE, SANDBOX_FEATURE } from "../../mesh/protocol/machine.ts";
import { type Machine, RESOURCE_KINDS } from "./cluster.ts";
import { canTake, freeMemoryOf, freeShareOf, type Gpu, hasGpusFor, sharesGpu } from "./gpus.ts";

const MAX_GPUS_LISTED = 8;

/** Why a machine cannot run any part of a graph of version 3, as words that follow its name. */
export const EARLIER_RELEASE =
  'has a daemon of an earlier release, which cannot run a dataflow that has "python", "preload", "gpu_memory", "latency_budget" or a fraction in "gpus"';

interface Filter {
  admits(node: GraphNode, machine: Machine): boolean;
  /** Why not, as words that follow the machine's name. It is separate from `admits`, which runs far more often. */
  objection(node: GraphNode, machine: Machine): string;
}

const pin: Filter = {
  admits: ({ deploy }, machine) => deploy.machine === undefined || deploy.machine === machine.id,
  objection: () => "is not the pinned machine",
};

const state: Filter = {
  admits: (_, machine) => machine.state === "ready",
  objection: (_, machine) => `is ${machine.state}`,
};

const labels: Filter = {
  admits: (node, machine) => unmetLabels(node, machine).length === 0,
  objection: (node, machine) =>
    unmetLabels(node, machine)
      .map((key) => {
        const wanted = labelText(key, node.deploy.labels);
        if (!Object.hasOwn(machine.labels, key)) return `lacks the label ${wanted}`;
        return `has ${labelText(key, machine.labels)}, not ${wanted}`;
      })
      .join("; "),
};

const room: Filter = {
  admits: hasRoom,
  objection: ({ deploy: { resources } }, { free, capacity, gpus }) => {
    const lacking = RESOURCE_KINDS.filter((kind) =>
      kind === "gpus" ? !hasGpusFor(gpus, resources) : !covers(free[kind], resources[kind]),
    );
    const objections = lacking.map((kind) => {
      const all = amountText(kind, capacity[kind]);
      if (capacity[kind] === 0 || capacity[kind] < resources[kind])
        return `has ${capacity[kind] > 0 ? "only " : ""}${all}`;
      if (kind === "gpus") return gpuObjection(resources, gpus);
      const left = Math.max(0, free[kind]);
      return `has ${kind === "memory" ? formatBytes(left) : left} free of its ${all}`;
    });
    return objections.join("; ");
  },
};

/** For a machine that has enough GPUs, but not enough room on them. */
function gpuObjection(needs: Reservation, gpus: Gpu[]): string {
  if (needs.gpuMemory === undefined && !sharesGpu(needs))
    return `has ${gpus.filter((gpu) => canTake(gpu, needs)).length} free of its ${amountText("gpus", gpus.length)}`;
  if (needs.gpuMemory !== undefined && gpus.every(({ memory }) => memory === 0))
    return 'does not know how much memory its GPUs have: start its daemon with "--gpu-memory"';
  const rooms = gpus.slice(0, MAX_GPUS_LISTED).map((gpu, index) => {
    const memory = gpu.memory > 0 ? ` (${formatBytes(freeMemoryOf(gpu))} of ${formatBytes(gpu.memory)})` : "";
    return `${Number(freeShareOf(gpu).toFixed(3))} of GPU ${index}${memory}`;
  });
  return `has only ${listText(rooms)} free${gpus.length > rooms.length ? ", and too little on the rest" : ""}`;
}

const release: Filter = {
  admits: (_, machine) => machine.readsGraph,
  objection: () => EARLIER_RELEASE,
};

const confinement: Filter = {
  admits: (node, machine) => unenforceable(node, machine) === undefined,
  objection: (node, machine) => unenforceable(node, machine) ?? "",
};

const FILTERS = [pin, state, release, room, labels, confinement];

export function fits(node: GraphNode, machine: Machine): boolean {
  return FILTERS.every((filter) => filter.admits(node, machine));
}

export function objectionsTo(node: GraphNode, machine: Machine): string {
  const failed = FILTERS.filter((filter) => !filter.admits(node, machine));
  // After either of these, the other objections would only mislead.
  const decisive = failed.find((filter) => filter === pin || filter === release);
  return (decisive ? [decisive] : failed).map((filter) => filter.objection(node, machine)).join("; ");
}

/** The one rule whose answer changes as replicas are placed. */
export function hasRoom({ deploy: { resources } }: GraphNode, { free, gpus }: Machine): boolean {
  return (
    covers(free.cpus, resources.cpus) && covers(free.memory, resources.memory) && hasGpusFor(gpus, resources)
  );
}

/** A need of zero is met even by a machine that is overcommitted. */
function covers(free: number, needed: number): boolean {
  return needed === 0 || needed <= free;
}

/** What a strict node needs that the machine cannot do. */
function unenforceable(node: GraphNode, { features }: Machine): string | undefined {
  if (node.deploy.isolation !== "strict") return undefined;
  if (!features?.includes(SANDBOX_FEATURE))
    return "cannot confine nodes: it has no working bubblewrap, or its daemon is of an earlier release";
  if (needsCgroups(node) && !features.includes(CGROUPS_FEATURE))
    return 'cannot enforce "deploy.resources": no cgroup (v2) is delegated to its daemon';
  return undefined;
}

function unmetLabels({ deploy }: GraphNode, machine: Machine): string[] {
  return Object.keys(deploy.labels).filter((key) => machine.labels[key] !== deploy.labels[key]);
}

export function labelText(key: string, values: Record<string, string>): string {
  return quote(`${key}=${values[key]}`);
}

/** What the node asks of a machine, apart from its pin; empty if nothing. */
export function needsText({ deploy }: GraphNode): string {
  return listText([
    ...RESOURCE_KINDS.filter((kind) => deploy.resources[kind] > 0).map((kind) =>
      amountText(kind, deploy.resources[kind]),
    ),
    ...(deploy.resources.gpuMemory ? [`${formatBytes(deploy.resources.gpuMemory)} of GPU memory`] : []),
    ...Object.keys(deploy.labels).map((key) => `the label ${labelText(key, deploy.labels)}`),
    ...(deploy.isolation === "strict" ? ["strict isolation"] : []),
  ]);
}

export function listText(items: string[]): string {
  return items.length > 1 ? `${items.slice(0, -1).join(", ")} and ${items.at(-1)}` : items.join("");
}

function amountText(kind: keyof Resources, amount: number): string {
  if (kind === "memory") return `${formatBytes(amount)} of memory`;
  if (kind === "gpus" && amount > 0 && amount < 1) return `${amount} of a GPU`;
  return `${amount || "no"} ${kind === "cpus" ? "CPU" : "GPU"}${amount === 1 ? "" : "s"}`;
}
