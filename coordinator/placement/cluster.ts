/** Placement's working copy of the cluster: what each machine has left, and where each node is so far. */
import { edgesOf } from "../../graph/edges.ts";
import type { Graph, GraphNode, Reservation, Resources } from "../../graph/graph.ts";
import { GRAPH_3_FEATURE } from "../../mesh/protocol/machine.ts";
import { freeShareOf, type Gpu, gpuChoices, idleGpus, occupyGpus } from "./gpus.ts";

export interface Candidate {
  id: string;
  labels: Record<string, string>;
  capacity: Resources;
  /** The bytes of memory on each GPU, as far as they are known. */
  gpuMemory?: number[];
  /** What the machine's daemon supports beyond the first release of the protocol. */
  features?: string[];
  state: "ready" | "draining" | "lost";
  /** Live replicas of other dataflows. */
  residents: { resources: Reservation; gpus: number[] }[];
}

export interface Placement {
  node: string;
  replica: number;
  machine: string;
  /** Indexes among the machine's GPUs. */
  gpus: number[];
  reason: string;
}

export interface Machine extends Omit<Candidate, "residents" | "gpuMemory"> {
  /** It is negative if a daemon has come back with less capacity than its replicas reserve. */
  free: Resources;
  gpus: Gpu[];
  /** Whether its daemon knows the version of the graph that is being placed. */
  readsGraph: boolean;
  replicas: number;
}

/** One replica that needs a machine. */
export interface Request {
  node: GraphNode;
  replica: number;
  /**
   * The machines that would take it if no other request came first. Requests that ask for the same share one array.
   */
  eligible: Machine[];
}

export const RESOURCE_KINDS = ["cpus", "memory", "gpus"] as const;
const NOTHING: Resources = { cpus: 0, memory: 0, gpus: 0 };

export class Cluster {
  /** Sorted by id, which settles every tie. */
  readonly machines: Machine[];
  readonly #neighbours = new Map<string, Set<string>>();
  readonly #hosts = new Map<string, Map<Machine, number>>();

  constructor(graph: Graph, candidates: Candidate[], fixed: Placement[]) {
    this.machines = candidates
      .map((candidate) => machineOf(candidate, graph))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
    for (const { from, to } of edgesOf(graph)) {
      if (from.node === to.node) continue;
      this.neighboursOf(from.node).add(to.node);
      this.neighboursOf(to.node).add(from.node);
    }
    const machines = new Map(this.machines.map((machine) => [machine.id, machine]));
    const needs = new Map(graph.nodes.map((node) => [node.id, node.deploy.resources]));
    for (const { node, machine, gpus } of fixed) {
      const host = machines.get(machine);
      if (host) this.#count(node, host, needs.get(node) ?? NOTHING, gpus, 1);
    }
  }

  /** The nodes that share an edge with this one, in either direction. */
  neighboursOf(node: string): Set<string> {
    const neighbours = this.#neighbours.get(node) ?? new Set();
    this.#neighbours.set(node, neighbours);
    return neighbours;
  }

  /** How many of the node's replicas each machine has. */
  hostsOf(node: string): Map<Machine, number> {
    const hosts = this.#hosts.get(node) ?? new Map();
    this.#hosts.set(node, hosts);
    return hosts;
  }

  placedNodes(): string[] {
    return [...this.#hosts].filter(([, hosts]) => hosts.size > 0).map(([node]) => node);
  }

  /** The replica must fit there. Without `gpus`, it gets the best of the machine's. */
  reserve(
    node: GraphNode,
    machine: Machine,
    gpus = gpuChoices(machine.gpus, node.deploy.resources)[0] ?? [],
  ): void {
    this.#count(node.id, machine, node.deploy.resources, gpus, 1);
  }

  release(node: GraphNode, machine: Machine, gpus: number[]): void {
    this.#count(node.id, machine, node.deploy.resources, gpus, -1);
  }

  #count(node: string, machine: Machine, resources: Reservation, gpus: number[], change: 1 | -1): void {
    occupy(machine, resources, gpus, change);
    const hosts = this.hostsOf(node);
    const count = (hosts.get(machine) ?? 0) + change;
    if (count > 0) hosts.set(machine, count);
    else hosts.delete(machine);
  }
}

export function canRead({ features }: Pick<Candidate, "features">, { version }: Graph): boolean {
  return version < 3 || features?.includes(GRAPH_3_FEATURE) === true;
}

function machineOf({ residents, gpuMemory, ...candidate }: Candidate, graph: Graph): Machine {
  const machine = {
    ...candidate,
    free: { ...candidate.capacity },
    gpus: idleGpus(candidate.capacity.gpus, gpuMemory),
    readsGraph: canRead(candidate, graph),
    replicas: 0,
  };
  for (const { resources, gpus } of residents) occupy(machine, resources, gpus, 1);
  return machine;
}

function occupy(machine: Machine, resources: Reservation, gpus: number[], change: 1 | -1): void {
  machine.replicas += change;
  // Rounded, so that ten replicas of 0.1 fill exactly one CPU.
  machine.free.cpus = Math.round((machine.free.cpus - change * resources.cpus) * 1e9) / 1e9;
  machine.free.memory -= change * resources.memory;
  if (gpus.length === 0) return;
  occupyGpus(machine.gpus, resources, gpus, change);
  machine.free.gpus = Math.round(machine.gpus.reduce((sum, gpu) => sum + freeShareOf(gpu), 0) * 1e6) / 1e6;
}

/** The largest fraction of any one resource of `whole` that `part` takes. */
export function shareOf(part: Resources, whole: Resources): number {
  return Math.max(
    fraction(part.cpus, whole.cpus),
    fraction(part.memory, whole.memory),
    fraction(part.gpus, whole.gpus),
  );
}

function fraction(part: number, whole: number): number {
  return whole > 0 ? part / whole : 0;
}
