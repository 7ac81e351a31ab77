/** Picks one machine for one replica, and keeps the reason. */
import type { Machine, Request } from "./cluster.ts";
import { hasRoom, needsText } from "./filters.ts";
import type { Scorer, Scores } from "./scorers.ts";

export interface Choice {
  machine: Machine;
  reason: string;
}

/** Scores closer than this are a tie. */
const TOLERANCE = 1e-9;

/** `deadEnds` are the machines on which the search has found that this replica leaves no room for the rest. */
export function choose(
  request: Request,
  scorers: Scorer[],
  deadEnds: ReadonlySet<Machine>,
): Choice | undefined {
  const { node, eligible } = request;
  const roomy = eligible.filter((machine) => hasRoom(node, machine));
  const options = deadEnds.size > 0 ? roomy.filter((machine) => !deadEnds.has(machine)) : roomy;
  const opinions = options.length > 1 ? scorers.map((scorer) => scorer(node)) : [];
  const total = (machine: Machine) => opinions.reduce((sum, opinion) => sum + opinion.score(machine), 0);
  const machine = highest(options, total);
  if (!machine) return undefined;

  if (node.deploy.machine !== undefined) return { machine, reason: "pinned to this machine" };
  if (options.length < roomy.length) return { machine, reason: "leaves room for the dataflow's other nodes" };
  if (options.length > 1) return { machine, reason: advantages(machine, options, opinions) };
  const needs = needsText(node);
  if (!needs) return { machine, reason: "the only machine that is ready" };
  return { machine, reason: `the only machine ${eligible.length > 1 ? "left " : ""}that offers ${needs}` };
}

/** Explains the choice, with the notes of the two scorers that favour the chosen machine most. */
function advantages(chosen: Machine, options: Machine[], opinions: Scores[]): string {
  const notes = opinions
    .map((opinion) => {
      const rival = highest(options, (machine) => -opinion.score(machine)) ?? chosen;
      return { opinion, rival, lead: opinion.score(chosen) - opinion.score(rival) };
    })
    .filter(({ lead }) => lead > TOLERANCE)
    .sort((a, b) => b.lead - a.lead)
    .slice(0, 2)
    .map(({ opinion, rival }) => opinion.note(chosen, rival));
  return notes.join("; ") || `the first of ${options.length} machines that fit equally well`;
}

function highest(machines: Machine[], score: (machine: Machine) => number): Machine | undefined {
  let best: Machine | undefined;
  let bestScore = Number.NEGATIVE_INFINITY;
  for (const machine of machines) {
    const value = score(machine);
    if (value > bestScore + TOLERANCE) [best, bestScore] = [machine, value];
  }
  return best;
}
