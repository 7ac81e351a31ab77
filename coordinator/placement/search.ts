/** A depth-first search for a machine for every replica. With no dead end, it is one greedy pass. */
import { choose } from "./choice.ts";
import { type Cluster, type Machine, type Placement, RESOURCE_KINDS, type Request } from "./cluster.ts";
import { areAlike, gpuChoices } from "./gpus.ts";
import type { Scorer } from "./scorers.ts";

/** Backtracking is bounded in steps rather than time, so that the same input always has the same result. */
const MAX_RETREATS = 20_000;
const MAX_MACHINES_REVISITED = 400_000;

interface Step {
  request: Request;
  machine: Machine;
  placement: Placement;
  deadEnds: ReadonlySet<Machine>;
  /** The other GPUs of the machine that could take the replica, and have not been tried. */
  otherGpus: number[][];
}

/** "impossible" is a proof; "abandoned" is not. After either, the cluster is as it was. */
export function search(
  requests: Request[],
  cluster: Cluster,
  scorers: Scorer[],
): Placement[] | "impossible" | "abandoned" {
  if (exceedsTotal(requests)) return "impossible";
  const steps: Step[] = [];
  let retreats = Math.min(MAX_RETREATS, MAX_MACHINES_REVISITED / cluster.machines.length);
  let deadEnds: ReadonlySet<Machine> = new Set();
  let roles: Map<Machine, string> | undefined;
  /** Returns the dead ends of the next request. */
  const take = (step: Step): ReadonlySet<Machine> => {
    cluster.reserve(step.request.node, step.machine, step.placement.gpus);
    steps.push(step);
    // A dead end for one request is a dead end for an identical one, since swapping the two changes nothing.
    return step.request.eligible === requests[steps.length]?.eligible ? step.deadEnds : new Set();
  };

  for (let request = requests[0]; request; request = requests[steps.length]) {
    const { node, replica } = request;
    const choice = choose(request, scorers, deadEnds);
    if (choice) {
      const { machine, reason } = choice;
      const [gpus = [], ...otherGpus] = gpuChoices(machine.gpus, node.deploy.resources);
      const placement = { node: node.id, replica, machine: machine.id, gpus, reason };
      deadEnds = take({ request, machine, placement, deadEnds, otherGpus });
      continue;
    }

    const abandoned = retreats-- <= 0;
    const undone = steps.splice(abandoned ? 0 : -1);
    for (const step of undone) cluster.release(step.request.node, step.machine, step.placement.gpus);
    const [last] = undone;
    if (!last) return "impossible";
    if (abandoned) return "abandoned";
    const [gpus, ...otherGpus] = last.otherGpus;
    if (gpus) {
      deadEnds = take({ ...last, placement: { ...last.placement, gpus }, otherGpus });
      continue;
    }
    roles ??= rolesOf(requests);
    deadEnds = new Set([...last.deadEnds, ...equivalentMachines(last.machine, last.request.eligible, roles)]);
  }
  return steps.map(({ placement }) => placement);
}

function exceedsTotal(requests: Request[]): boolean {
  const machines = [...new Set([...new Set(requests.map(({ eligible }) => eligible))].flat())];
  return RESOURCE_KINDS.some((kind) => {
    const needed = requests.reduce((sum, { node }) => sum + node.deploy.resources[kind], 0);
    return (
      needed > machines.reduce((sum, { free }) => sum + Math.max(0, free[kind]), 0) + 1e-6 * requests.length
    );
  });
}

/** Machines with the same role are eligible for the same requests. */
function rolesOf(requests: Request[]): Map<Machine, string> {
  const roles = new Map<Machine, string>();
  for (const [index, eligible] of [...new Set(requests.map((request) => request.eligible))].entries()) {
    for (const machine of eligible) roles.set(machine, `${roles.get(machine) ?? ""}${index},`);
  }
  return roles;
}

/** Lists the machines, `failed` among them, that would fail in just the same way. */
function equivalentMachines(failed: Machine, machines: Machine[], roles: Map<Machine, string>): Machine[] {
  return machines.filter(
    (machine) =>
      RESOURCE_KINDS.every((kind) => machine.free[kind] === failed.free[kind]) &&
      roles.get(machine) === roles.get(failed) &&
      areAlike(machine.gpus, failed.gpus),
  );
}
