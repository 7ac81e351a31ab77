/** The preferences among machines that fit. Scores add up, on a scale where being beside all neighbours is 1. */

import type { GraphNode } from "../../graph/graph.ts";
import { quote } from "../../graph/problems.ts";
import { type Cluster, type Machine, shareOf } from "./cluster.ts";
import { listText } from "./filters.ts";
import { canTake, sharesGpu } from "./gpus.ts";
import { scarceTraits } from "./scarcity.ts";

export interface Scores {
  score(machine: Machine): number;
  /** Why `chosen` scores higher than `rival`. */
  note(chosen: Machine, rival: Machine): string;
}

/** Scores the machines for one replica, as the cluster stands. */
export type Scorer = (node: GraphNode) => Scores;

const SPREAD = 2;
const RESERVED_LOAD = 0.5;
/**
 * With this weight, a connected graph spills over once its machine has five more replicas for each CPU than another.
 */
const CROWDING = 0.2;
/** This is less than 1, so that a node that reserves nothing may follow all its neighbours onto a scarce machine. */
const SCARCITY = 0.7;
const SCARCE_SHARE = 3;
/** This outweighs the load, so that one GPU is filled before another is begun. */
const PACKING = 0.9;

function together(cluster: Cluster): Scorer {
  return (node) => {
    const placed = [...cluster.neighboursOf(node.id)].filter((id) => cluster.hostsOf(id).size > 0);
    const pull = new Map<Machine, number>();
    for (const id of placed) {
      const hosts = cluster.hostsOf(id);
      for (const host of hosts.keys()) pull.set(host, (pull.get(host) ?? 0) + 1 / hosts.size / placed.length);
    }
    return {
      score: (machine) => pull.get(machine) ?? 0,
      note(chosen) {
        const names = placed.filter((id) => cluster.hostsOf(id).has(chosen)).map((id) => quote(id));
        return `beside ${listText(names.length > 3 ? [...names.slice(0, 2), `${names.length - 2} more`] : names)}`;
      },
    };
  };
}

function spread(cluster: Cluster): Scorer {
  return (node) => {
    const hosts = cluster.hostsOf(node.id);
    return {
      score: (machine) => -SPREAD * (hosts.get(machine) ?? 0),
      note: (chosen) => (hosts.has(chosen) ? "spreads its replicas" : "apart from its other replicas"),
    };
  };
}

const balance: Scorer = ({ deploy: { resources } }) => ({
  score({ capacity, free, replicas }) {
    const cpus = capacity.cpus - free.cpus + resources.cpus;
    const memory = capacity.memory - free.memory + resources.memory;
    const gpus = capacity.gpus - free.gpus + resources.gpus;
    // Most nodes reserve nothing, so their number has to count too.
    const crowding = (replicas + 1) / Math.max(capacity.cpus, 1);
    return -RESERVED_LOAD * shareOf({ cpus, memory, gpus }, capacity) - CROWDING * crowding;
  },
  note: (_, rival) => `more room than ${quote(rival.id)}`,
});

const packing: Scorer = ({ deploy: { resources } }) => ({
  score: ({ gpus }) =>
    sharesGpu(resources) && gpus.some((gpu) => gpu.reservedMillionths > 0 && canTake(gpu, resources))
      ? PACKING
      : 0,
  note: () => "fills a GPU that is partly reserved",
});

function spare(cluster: Cluster): Scorer {
  const traits = scarceTraits(cluster.machines);
  return (node) => {
    const wasted = (machine: Machine) => traits.get(machine)?.find((trait) => !trait.neededBy(node));
    return {
      score(machine) {
        const weight = wasted(machine)?.weight ?? 0;
        return (
          weight && -weight * (SCARCITY + SCARCE_SHARE * shareOf(node.deploy.resources, machine.capacity))
        );
      },
      note: (_, rival) => `leaves ${quote(rival.id)} to nodes that need its ${wasted(rival)?.name}`,
    };
  };
}

export function preferences(cluster: Cluster): Scorer[] {
  return [together(cluster), spread(cluster), balance, packing, spare(cluster)];
}

/** The fallback when the preferences leave gaps too small to use: fill each machine as far as it goes. */
export const tightestFit: Scorer = ({ deploy: { resources } }) => ({
  score: (machine) => shareOf(resources, machine.free),
  note: () => "packed tightly so that the whole dataflow fits",
});
