/**
 * Compiles a workflow or a task graph into an ordinary dataflow: a node for each step, and a conductor that starts
 * and ends runs.
 */
import { type Compiled, compile } from "../compile/compile.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import { checkShape } from "../schema/shape.ts";
import { type Catalog, checkInports, lookUp } from "./catalog.ts";
import { tasksKeys, type WorkflowEntry } from "./keys.ts";
import {
  CONDUCTOR,
  type ConductorParams,
  DEFAULT_OUTCOME,
  type FlowPlan,
  type StepParams,
  type StepPlan,
  sourcesOf,
} from "./plan.ts";
import { Planner } from "./planner.ts";
import { checkTasks, DEFAULT_BACKOFF_MS } from "./tasks.ts";

const DEFAULT_MAX_RUNS = 100;
const DEFAULT_CONCURRENCY = 16;
const NETWORK_TRIGGERS = ["core/webhook", "core/nats", "core/amqp"];

/** A node of the dataflow, and where the author wrote what it is made from. */
interface Part {
  node: object;
  path: Path;
}

export function compileWorkflow(workflow: WorkflowEntry, catalog: Catalog): Compiled {
  const issues: Issue[] = [];
  const outports: string[] = [];
  const triggers = workflow.triggers.flatMap(({ id, use, config }, index) => {
    const path = ["triggers", index];
    const found = lookUp("trigger", use, catalog.triggers);
    const report = (issue: Issue): [] => {
      issues.push({ ...issue, message: `trigger ${quote(id)}: ${issue.message}` });
      return [];
    };
    if (workflow.triggers.findIndex((other) => other.id === id) < index)
      report({ path: [...path, "id"], message: "its id is taken." });
    if (typeof found === "string") return report({ path: [...path, "use"], message: found });
    // Only its machine can expand a variable.
    for (const issue of checkInports(
      found,
      config ?? {},
      [...path, "config"],
      (value) => !JSON.stringify(value).includes("$"),
    ))
      report(issue);
    outports.push(...(found.outcomes.get(DEFAULT_OUTCOME) ?? []));
    return [{ id, name: found.name, ...(found.module && { module: found.module }), config: config ?? {} }];
  });
  if (triggers.length < workflow.triggers.length) return { issues, warnings: [] };

  const planner = new Planner(workflow, catalog);
  const plan = planner.plan(outports);
  // A sub-flow is checked at each use, but its faults are told once.
  issues.push(...new Map(planner.issues.map((issue) => [JSON.stringify(issue), issue])).values());
  if (issues.length > 0) return { issues, warnings: [] };

  const env = Object.keys(workflow.env ?? {});
  const args = workflow.components ?? [];
  const steps = plan.steps.map((step): Part => {
    const { entry, path } = planner.origins.get(step) ?? { entry: undefined, path: [] };
    const { deploy, replicas, build, network, concurrency } = entry ?? {};
    const node = stepNode({ step, env, concurrency: concurrency ?? DEFAULT_CONCURRENCY });
    return { node: { ...node, args, deploy, replicas, build, network, env: entry?.env }, path };
  });
  const conductor = conductorNode(plan, { triggers, env, maxRuns: workflow.max_runs ?? DEFAULT_MAX_RUNS });
  // To list one of these triggers is to ask for the network. Without it, a webhook would listen where nobody can call.
  const listens = triggers.some(({ name }) => NETWORK_TRIGGERS.includes(name)) ? { network: true } : {};
  const first = {
    node: { ...conductor, ...listens, args, deploy: workflow.trigger_deploy },
    path: ["triggers"],
  };
  const { name, deploy, durable, isolation, network } = workflow;
  return compileParts({ name, deploy, durable, isolation, network, env: workflow.env }, [first, ...steps]);
}

/** With `module`, the tasks' functions are those of the task graph that it exports. */
export function compileTasks(document: unknown, module?: string): Compiled {
  const { value, issues } = checkShape(tasksKeys, document);
  if (value && issues.length === 0) issues.push(...checkTasks(value.target, value.tasks));
  if (!value || issues.length > 0) return { issues, warnings: [] };

  const steps: StepPlan[] = [];
  const parts = value.tasks.map(({ name, path, deps, tries, backoff, timeout, ...placing }, index): Part => {
    const [, file = path, exported = "default"] = /^(.*)#([\w$]+)$/s.exec(path) ?? [];
    const step: StepPlan = {
      id: name,
      work: module ? { kind: "task", module } : { kind: "task", module: file, exported },
      after: (deps?.length ? [...new Set(deps)] : [CONDUCTOR]).map((from) => ({ from })),
      inports: {},
      reads: { steps: [] },
      tries: tries ?? 1,
      backoffMs: backoff ?? DEFAULT_BACKOFF_MS,
      ...(timeout && { timeoutMs: timeout }),
    };
    steps.push(step);
    // Durable, so that its count of tries outlasts a crash.
    const node = {
      ...stepNode({ step, env: [], concurrency: 1 }),
      ...placing,
      args: [module ?? file],
      durable: true,
    };
    return { node, path: ["tasks", index] };
  });
  const plan = { steps, members: steps.map(({ id }) => id), target: value.target, reads: { steps: [] } };
  const conductor = { node: conductorNode(plan, { triggers: [], env: [], maxRuns: 1 }), path: [] };
  const { name, deploy, env, isolation, network } = value;
  return compileParts({ name, deploy, env, isolation, network }, [conductor, ...parts]);
}

function stepNode(params: StepParams): object {
  const inputs = sourcesOf(params.step).map((id) => [
    id,
    { source: `${id}/out`, partition_by: "run", queue_size: 1024, queue_policy: "backpressure" },
  ]);
  // A step counts its own tries, so no message of it is ever set aside.
  return {
    id: params.step.id,
    path: "builtin:///step",
    params,
    inputs: Object.fromEntries(inputs),
    outputs: ["out"],
    max_tries: 0,
  };
}

function conductorNode(
  { steps, ...ending }: FlowPlan,
  rest: Pick<ConductorParams, "triggers" | "env" | "maxRuns">,
): object {
  const params: ConductorParams = { ...ending, ...rest, sources: steps.map(sourcesOf) };
  const inputs = Object.fromEntries(steps.map(({ id }) => [id, `${id}/out`]));
  return { id: CONDUCTOR, path: "builtin:///conductor", params, inputs, outputs: ["out"], max_tries: 0 };
}

function compileParts(top: object, parts: Part[]): Compiled {
  const { graph, issues, warnings } = compile({ ...top, nodes: parts.map(({ node }) => node) });
  for (const input of graph?.nodes[0]?.inputs ?? []) input.feedback = true;
  const traceBack = ({ path: [first, index, ...rest], ...issue }: Issue): Issue => {
    const origin = first === "nodes" && parts[index as number]?.path;
    return {
      ...issue,
      path: origin
        ? [...origin, ...rest]
        : ([first, index, ...rest].filter((key) => key !== undefined) as Path),
    };
  };
  return { graph, issues: issues.map(traceBack), warnings: warnings.map(traceBack) };
}
