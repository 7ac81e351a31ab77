/** What makes a machine hard to replace: GPUs, being much bigger than the rest, or a rare label. */
import type { GraphNode } from "../../graph/graph.ts";
import { GPU_LABELS } from "../../mesh/protocol/machine.ts";
import type { Machine } from "./cluster.ts";
import { labelText } from "./filters.ts";
import { needsGpu } from "./gpus.ts";

interface Trait {
  name: string;
  weight: number;
  neededBy(node: GraphNode): boolean;
}

/** Lists each ready machine's scarce traits, the most important first. */
export function scarceTraits(machines: Machine[]): Map<Machine, Trait[]> {
  const ready = machines.filter((machine) => machine.state === "ready");
  const finders = [gpus, size(ready), rareLabels(ready)];
  return new Map(ready.map((machine) => [machine, finders.flatMap((find) => find(machine))]));
}

function gpus({ capacity }: Machine): Trait[] {
  return capacity.gpus > 0
    ? [{ name: "GPUs", weight: 1, neededBy: (node) => needsGpu(node.deploy.resources) }]
    : [];
}

/** A machine is big if it has at least four times the capacity of the median one. */
function size(ready: Machine[]): (machine: Machine) => Trait[] {
  const median = (values: number[]) => values.sort((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
  const cpus = median(ready.map(({ capacity }) => capacity.cpus));
  const memory = median(ready.map(({ capacity }) => capacity.memory));
  const neededBy = ({ deploy: { resources } }: GraphNode) =>
    resources.cpus > cpus || resources.memory > memory;
  return ({ capacity }) => {
    const big = (cpus > 0 && capacity.cpus >= 4 * cpus) || (memory > 0 && capacity.memory >= 4 * memory);
    return big ? [{ name: "size", weight: 0.8, neededBy }] : [];
  };
}

/** A label is rare if as many machines lack its key, or twice as many share another value. Host names are not. */
function rareLabels(ready: Machine[]): (machine: Machine) => Trait[] {
  const counts = new Map<string, Map<string, number>>();
  for (const [key, value] of ready.flatMap(({ labels }) => Object.entries(labels))) {
    const values = counts.get(key) ?? new Map<string, number>();
    counts.set(key, values.set(value, (values.get(value) ?? 0) + 1));
  }
  const isRare = (key: string, value: string) => {
    const all = [...(counts.get(key)?.values() ?? [])];
    const own = counts.get(key)?.get(value) ?? 0;
    const without = ready.length - all.reduce((sum, count) => sum + count, 0);
    return without >= own || all.some((count) => count >= 2 * own);
  };
  return ({ labels }) =>
    Object.entries(labels)
      // The labels that describe GPUs would count those a second time.
      .filter(([key, value]) => isRare(key, value) && !Object.values(GPU_LABELS).includes(key))
      .map(([key, value]) => ({
        name: `label ${labelText(key, labels)}`,
        weight: 0.6,
        neededBy: (node) => node.deploy.labels[key] === value,
      }));
}
