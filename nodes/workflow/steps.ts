/** Builds a step from its plan: its connections, its templates, and what it does. */
import { HeadraceError } from "../../graph/errors.ts";
import {
  CONDUCTOR,
  DEFAULT_OUTCOME,
  ERROR_OUTCOME,
  type StepPlan,
  sourcesOf,
  type Work,
} from "../../graph/workflow/plan.ts";
import { compileCondition, compileValue } from "../../graph/workflow/templates.ts";
import { Chosen, type Component, conformAll } from "../../node-api/typescript/workflow/components.ts";
import { firstReport, runLocally } from "../../node-api/typescript/workflow/run-locally.ts";
import {
  failed,
  type Reports,
  type Setting,
  type Step,
  type StepResult,
} from "../../node-api/typescript/workflow/step.ts";
import { taskStep, tasksOf } from "../../node-api/typescript/workflow/tasks.ts";
import { ender, scopeOf } from "./ending.ts";
import { looping } from "./loops.ts";
import { findComponent, importFrom, missing } from "./modules.ts";

export interface Origin {
  folder: string;
  /** The variables that templates may read. */
  env: string[];
}

type Action = (inports: unknown, setting: Setting, reports: Reports) => Promise<StepResult>;

export async function stepOf(plan: StepPlan, origin: Origin): Promise<Step> {
  const { id, work, after, loop, tries, backoffMs, timeoutMs } = plan;
  const retryPolicy = { tries, backoffMs, timeoutMs };
  if (work.kind === "task") {
    const deps = after.map(({ from }) => from).filter((from) => from !== CONDUCTOR);
    return taskStep(id, await functionOf(id, work, origin), deps, CONDUCTOR, retryPolicy);
  }

  const action = await actionOf(id, work, origin);
  const inports = compileValue(plan.inports);
  const connections = after.map(({ when, ...rest }) => ({
    ...rest,
    holds: when ? compileCondition(when) : () => true,
  }));
  const scope = (reports: Reports, { run }: Setting): object => scopeOf(plan.reads, reports, run, origin.env);
  const step: Step = {
    id,
    sources: sourcesOf(plan),
    ...retryPolicy,
    causes(reports, setting) {
      const resolved = connections.filter(({ from, outcome, holds }) => {
        const taken = reports.get(from)?.outcome;
        return taken !== undefined && taken === (outcome ?? taken) && holds(scope(reports, setting));
      });
      // A sub-flow's failures are passed on by its exit.
      return resolved.length > 0 && work.kind === "exit" ? work.members : resolved.map(({ from }) => from);
    },
    act: async (reports, setting) => action(inports(scope(reports, setting)), setting, reports),
  };
  if (!loop) return step;
  const repeat = looping(loop, { id, ...retryPolicy }, (locals, setting) =>
    action(inports(locals), setting, new Map()),
  );
  return {
    ...step,
    tries: 1,
    timeoutMs: undefined,
    act: async (reports, setting) => repeat(scope(reports, setting), setting),
  };
}

async function functionOf(id: string, { module, exported }: Work & { kind: "task" }, { folder }: Origin) {
  const found = await importFrom(folder, module);
  const fun = exported ? found[exported] : tasksOf(found.default)?.tasks.find(({ name }) => name === id)?.fun;
  return typeof fun === "function" ? fun : missing(exported ?? id, module);
}

async function actionOf(id: string, work: Exclude<Work, { kind: "task" }>, origin: Origin): Promise<Action> {
  switch (work.kind) {
    case "component":
      return using(id, await findComponent(origin.folder, work));
    case "entry":
      return async (value) => ({ outcome: DEFAULT_OUTCOME, value });
    case "exit": {
      const end = ender(work, origin.env);
      return async (_, { run }, reports) => end(reports, run);
    }
    case "flow": {
      const steps = await Promise.all(work.plan.steps.map((inner) => stepOf(inner, origin)));
      const end = ender(work.plan, origin.env);
      return async (value, setting) => {
        const verdict = end(
          await runLocally(steps, firstReport(CONDUCTOR, value, setting), setting),
          setting.run,
        );
        if (!verdict.failure) return verdict;
        throw new HeadraceError(
          "failed",
          `step "${verdict.failure.step}" failed: ${verdict.failure.message}`,
        );
      };
    }
  }
}

function using(id: string, { inports, outports, outcomes = {}, run: work }: Component): Action {
  const outcome = (name: string, values: unknown): Chosen => new Chosen(name, values);
  return async (given, { run, signal, log }) => {
    let values: Record<string, unknown>;
    try {
      values = conformAll("inport", inports, given);
    } catch (error) {
      // Another try would have the same values.
      return failed(id, error);
    }
    const returned = await work(values, { run, signal, log, outcome });
    if (!(returned instanceof Chosen))
      return { outcome: DEFAULT_OUTCOME, value: conformAll("outport", outports, returned ?? {}) };
    if (!Object.hasOwn(outcomes, returned.outcome))
      return failed(id, `it has no outcome "${returned.outcome}".`);
    const value = conformAll("outport", outcomes[returned.outcome], returned.values);
    if (returned.outcome !== ERROR_OUTCOME) return { outcome: returned.outcome, value };
    const failure = failed(id, value.message ?? `it took the outcome "${ERROR_OUTCOME}".`);
    return { ...failure, value: { ...(failure.value as object), ...value } };
  };
}
