/** What templates see of a run, and how a flow ends. */
import { DEFAULT_OUTCOME, type Ending, ERROR_OUTCOME, type Reads } from "../../graph/workflow/plan.ts";
import { compileValue } from "../../graph/workflow/templates.ts";
import { unhandled } from "../../node-api/typescript/workflow/run-locally.ts";
import type { Report, Reports, StepResult } from "../../node-api/typescript/workflow/step.ts";

export function scopeOf({ trigger, steps }: Reads, reports: Reports, run: string, env: string[]): object {
  const each = (key: "value" | "outcome"): object =>
    Object.fromEntries(steps.map(([name, id]) => [name, reports.get(id)?.[key]]));
  return {
    trigger: trigger === undefined ? undefined : reports.get(trigger)?.value,
    steps: each("value"),
    outcomes: each("outcome"),
    run: { id: run },
    env: Object.fromEntries(env.map((name) => [name, process.env[name]])),
  };
}

/** The function throws if the `result` cannot be rendered. */
export function ender(
  { members, target, result, reads }: Ending,
  env: string[],
): (reports: Reports, run: string) => StepResult {
  const render = compileValue(result);
  return (reports, run) => {
    const { failure, value } =
      target === undefined ? (unhandled(members, reports)[0] ?? {}) : (reports.get(target) as Report);
    if (failure) return { outcome: ERROR_OUTCOME, value: { message: failure.message }, failure };
    return {
      outcome: DEFAULT_OUTCOME,
      value: target === undefined ? render(scopeOf(reads, reports, run, env)) : value,
    };
  };
}
