/** Checks a workflow's steps and connections, and expands its sub-flows. */
import { type Issue, maxProblems, type Path, quote } from "../problems.ts";
import { didYouMean } from "../text/suggest.ts";
import { type Catalog, checkInports, lookUp, type Signature } from "./catalog.ts";
import { maxSteps, type StepEntry, type WorkflowEntry } from "./keys.ts";
import { describeCycle, inOrder } from "./order.ts";
import {
  CONDUCTOR,
  type Connection,
  DEFAULT_OUTCOME,
  ERROR_OUTCOME,
  type FlowPlan,
  type Loop,
  type Reference,
  type StepPlan,
  type Work,
} from "./plan.ts";
import { References, type Surroundings } from "./references.ts";
import { DEFAULT_BACKOFF_MS } from "./tasks.ts";
import { templatesIn } from "./templates.ts";

/** The workflow itself, or one use of a sub-flow. */
interface Flow {
  steps: StepEntry[];
  result: unknown;
  path: Path;
  trigger: Surroundings["trigger"];
  /** What its steps' ids begin with. */
  prefix: string;
  /** The sub-flows that it is inside of. */
  within: string[];
}

const ONCE = { tries: 1, backoffMs: 0 };
const isConstant = (value: unknown): boolean => templatesIn(value).next().done === true;

export class Planner {
  readonly issues: Issue[] = [];
  /** Where each step was written. */
  readonly origins = new Map<StepPlan, { entry: StepEntry; path: Path }>();
  readonly #workflow: WorkflowEntry;
  readonly #catalog: Catalog;
  #planned = 0;

  constructor(workflow: WorkflowEntry, catalog: Catalog) {
    this.#workflow = workflow;
    this.#catalog = catalog;
  }

  plan(triggerOutports: string[]): FlowPlan {
    const { steps, result } = this.#workflow;
    return this.#flow({
      steps,
      result,
      path: [],
      trigger: { id: CONDUCTOR, outports: triggerOutports },
      prefix: "",
      within: [],
    });
  }

  #flow(flow: Flow): FlowPlan {
    const pathOf = (index: number): Path => [...flow.path, "steps", index];
    const signatures = new Map<string, Signature | undefined>();
    const steps: Surroundings["steps"] = new Map();
    for (const [index, entry] of flow.steps.entries()) {
      if (steps.has(entry.id) || entry.id === CONDUCTOR || entry.id === "trigger")
        this.#report([...pathOf(index), "id"], `the id ${quote(entry.id)} is taken. Rename this step.`);
      const signature = this.#signatureOf(entry, pathOf(index), flow);
      const outcomes = signature && outcomesOf(entry, signature);
      signatures.set(entry.id, signature);
      steps.set(entry.id, {
        id: flow.prefix + entry.id,
        outports: outcomes && [...outcomes.values()].flat(),
      });
    }

    const earlier = this.#ancestry(flow);
    const env = Object.keys(this.#workflow.env ?? {});
    const planned = flow.steps.flatMap((entry, index) => {
      const path = pathOf(index);
      const references = new References({
        trigger: flow.trigger,
        steps,
        earlier: earlier.get(entry.id) ?? new Set(steps.keys()),
        env,
      });
      const after = connectionsOf(entry, path).map(({ step, outcome, when, path }): Connection => {
        const source = flow.steps.find(({ id }) => id === step);
        const signature = signatures.get(step);
        const outcomes = source && signature && [...outcomesOf(source, signature).keys()];
        if (!source)
          this.#report(
            path,
            `step ${quote(entry.id)} comes after ${quote(step)}, which is not a step.${didYouMean(step, steps.keys())}`,
          );
        else if (outcomes && !outcomes.includes(outcome))
          this.#report(
            [...path, "outcome"],
            `step ${quote(step)} has no outcome ${quote(outcome)}. It has: ${outcomes.join(", ")}.`,
          );
        if (when) references.addCondition(when, [...path, "when"]);
        return { from: flow.prefix + step, outcome, ...(when && { when }) };
      });
      if (after.length === 0) after.push({ from: flow.trigger.id, outcome: DEFAULT_OUTCOME });
      const loop = this.#loopOf(entry, path, references);
      references.addValue(
        entry.with,
        [...path, "with"],
        loop ? ["index", "each" in loop ? "item" : "last"] : [],
      );
      const signature = signatures.get(entry.id);
      const unfit = signature ? checkInports(signature, entry.with ?? {}, [...path, "with"], isConstant) : [];
      for (const issue of [...references.issues, ...unfit])
        this.issues.push({ ...issue, message: `step ${quote(entry.id)}: ${issue.message}` });
      const { tries = 1, backoff, timeout } = withoutNulls(entry);
      const retryPolicy = {
        tries,
        backoffMs: backoff ?? DEFAULT_BACKOFF_MS,
        ...(timeout && { timeoutMs: timeout }),
      };
      const step = {
        id: flow.prefix + entry.id,
        after,
        inports: entry.with ?? {},
        reads: references.reads,
        ...retryPolicy,
        ...(loop && { loop }),
      };
      return signature ? this.#expand(step, entry, path, flow) : [];
    });

    const references = new References({ trigger: flow.trigger, steps, earlier: new Set(steps.keys()), env });
    references.addValue(flow.result, [...flow.path, "result"]);
    this.issues.push(...references.issues);
    return {
      steps: planned,
      members: planned.map(({ id }) => id),
      result: flow.result ?? null,
      reads: references.reads,
    };
  }

  #expand(step: Omit<StepPlan, "work">, entry: StepEntry, path: Path, outer: Flow): StepPlan[] {
    if (++this.#planned === maxSteps + 1)
      this.#report(path, `with its sub-flows written out, the workflow has more than ${maxSteps} steps.`);
    if (this.#planned > maxSteps || this.issues.length > maxProblems) return [];
    const placed = (work: Work, changes?: Partial<StepPlan>): StepPlan => {
      const plan = { ...step, work, ...changes };
      this.origins.set(plan, { entry, path });
      return plan;
    };
    if (!entry.flow) {
      const { name, module } = lookUp(
        "component",
        entry.use as string,
        this.#catalog.components,
      ) as Reference;
      return [placed({ kind: "component", name, ...(module && { module }) })];
    }

    const { steps, result, inports } = this.#subFlow(entry.flow) as NonNullable<
      WorkflowEntry["flows"]
    >[string];
    const defaults = Object.entries(inports ?? {}).filter(([, port]) => port?.default !== undefined);
    const given = {
      ...Object.fromEntries(defaults.map(([name, port]) => [name, port?.default])),
      ...step.inports,
    };
    const prefix = step.loop ? "" : `${step.id}.`;
    const trigger = { id: step.loop ? CONDUCTOR : `${prefix}trigger`, outports: Object.keys(inports ?? {}) };
    const plan = this.#flow({
      steps,
      result: result ?? {},
      path: ["flows", entry.flow],
      trigger,
      prefix,
      within: [...outer.within, entry.flow],
    });
    if (step.loop) return [placed({ kind: "flow", plan }, { inports: given })];

    if (entry.tries || entry.timeout)
      this.#report(
        path,
        `step ${quote(entry.id)} is a sub-flow, which is not tried as a whole. Give "tries" and "timeout" to its steps.`,
      );
    for (const key of ["deploy", "env", "build", "network", "replicas", "concurrency"] as const) {
      const cause = `step ${quote(entry.id)} is a sub-flow, so ${quote(key)} would not reach its steps.`;
      if (entry[key]) this.#report([...path, key], `${cause} Give it to them.`);
    }
    const { steps: inner, members, ...ending } = plan;
    const exit = { after: [{ from: trigger.id }], inports: {}, reads: { steps: [] }, ...ONCE };
    return [
      placed({ kind: "entry" }, { id: trigger.id, inports: given, ...ONCE }),
      ...inner,
      placed({ kind: "exit", members: [trigger.id, ...members], ...ending }, exit),
    ];
  }

  #subFlow(name: string) {
    const flows = this.#workflow.flows ?? {};
    return Object.hasOwn(flows, name) ? flows[name] : undefined;
  }

  #signatureOf({ id, use, flow: name }: StepEntry, path: Path, { within }: Flow): Signature | undefined {
    const refuse = (key: string, message: string) =>
      this.#report([...path, key], `step ${quote(id)}: ${message}`);
    if (!use === !name)
      return refuse("id", 'it needs either "use", with a component, or "flow", with a sub-flow.');
    if (!name) {
      const found = lookUp("component", use as string, this.#catalog.components);
      return typeof found === "string" ? refuse("use", found) : found;
    }
    const flow = this.#subFlow(name);
    if (!flow)
      return refuse(
        "flow",
        `there is no ${quote(name)} under "flows".${didYouMean(name, Object.keys(this.#workflow.flows ?? {}))}`,
      );
    if (within.includes(name))
      return refuse("flow", `a sub-flow cannot use itself: ${describeCycle([...within, name])}.`);
    const inports = Object.entries(flow.inports ?? {}).map(
      ([port, keys]) =>
        [
          port,
          (value: unknown) =>
            value === undefined && keys?.default === undefined ? "it is missing" : undefined,
        ] as const,
    );
    const outcomes = new Map([[DEFAULT_OUTCOME, Object.keys(flow.result ?? {})]]);
    return { title: `the sub-flow ${quote(name)}`, inports: new Map(inports), outcomes };
  }

  /** For each step, all that come before it. It is empty if there is a cycle. */
  #ancestry({ steps, path }: Flow): Map<string, Set<string>> {
    const needs = new Map(steps.map((entry) => [entry.id, connectionsOf(entry, []).map(({ step }) => step)]));
    const { order, cycle } = inOrder(needs);
    const earlier = new Map<string, Set<string>>();
    if (cycle) {
      const place = [...path, "steps", steps.findIndex(({ id }) => id === cycle[0]), "after"];
      this.#report(
        place,
        `these steps come after each other in a cycle: ${describeCycle(cycle)}. To repeat something, use "while".`,
      );
      return earlier;
    }
    for (const id of order) {
      const all = new Set(needs.get(id));
      for (const parent of needs.get(id) ?? [])
        for (const ancestor of earlier.get(parent) ?? []) all.add(ancestor);
      earlier.set(id, all);
    }
    return earlier;
  }

  #loopOf(entry: StepEntry, path: Path, references: References): Loop | undefined {
    const { for_each: each, parallel, while: condition, max_iterations: limit } = withoutNulls(entry);
    const refuse = (key: string, message: string) =>
      void references.issues.push({ path: [...path, key], inKey: true, message });
    if (each !== undefined && condition)
      return refuse("while", 'it can have "for_each" or "while", but not both.');
    if (parallel && each === undefined) return refuse("parallel", '"parallel" belongs to "for_each".');
    if (limit && !condition) return refuse("max_iterations", '"max_iterations" belongs to "while".');
    if (each !== undefined) {
      if (isConstant(each) && !Array.isArray(each))
        refuse("for_each", '"for_each" is a list, or a template that gives one.');
      references.addValue(each, [...path, "for_each"]);
      return { each, concurrency: parallel ?? 1 };
    }
    if (!condition) return undefined;
    if (!limit) refuse("while", 'a "while" loop needs a bound. Give it "max_iterations".');
    references.addCondition(condition, [...path, "while"], ["index", "last"]);
    return { while: condition, limit: limit ?? 1 };
  }

  #report(path: Path, message: string): undefined {
    this.issues.push({ path, message });
  }
}

function outcomesOf(
  { for_each: each, while: condition }: StepEntry,
  { outcomes }: Signature,
): Map<string, string[]> {
  const looped = condition ? ["last", "iterations"] : (each ?? undefined) !== undefined && ["results"];
  return new Map([
    ...(looped ? [[DEFAULT_OUTCOME, looped] as const] : outcomes),
    [ERROR_OUTCOME, ["message", ...(looped ? [] : (outcomes.get(ERROR_OUTCOME) ?? []))]],
  ]);
}

function connectionsOf({ after }: StepEntry, stepPath: Path) {
  return [after ?? []].flat().map((written, index) => {
    const { step, outcome, when } =
      typeof written === "string" ? { step: written, outcome: null, when: null } : written;
    const path = [...stepPath, "after", ...(Array.isArray(after) ? [index] : [])];
    return { step, outcome: outcome ?? DEFAULT_OUTCOME, when, path };
  });
}

function withoutNulls<Entry extends object>(
  entry: Entry,
): { [Key in keyof Entry]: Exclude<Entry[Key], null> } {
  return Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== null)) as never;
}
