/** Task graphs: functions that each wait for the results of others. */
import { HeadraceError } from "../../../graph/errors.ts";
import { quote } from "../../../graph/problems.ts";
import { parseDuration } from "../../../graph/text/quantities.ts";
import { DEFAULT_OUTCOME, ERROR_OUTCOME, type RetryPolicy } from "../../../graph/workflow/plan.ts";
import { checkTasks, DEFAULT_BACKOFF_MS } from "../../../graph/workflow/tasks.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import type { DataflowOptions } from "../builder/types.ts";
import { firstReport, runLocally, unhandled } from "./run-locally.ts";
import type { Report, Reports, Step, StepResult } from "./step.ts";

/** One task of a task graph: a function of the results of other tasks. */
export interface Task {
  /** The name by which other tasks depend on it. */
  name: string;
  /** The task's work. `results` has the result of each of its `deps`, or a `TaskError` for one that has failed. */
  fun(results: Record<string, Untyped>, context: { signal: AbortSignal }): unknown;
  /** The names of the tasks whose results it needs. */
  deps?: readonly string[];
  /** How often it is tried before it counts as failed. Default: 1. */
  tries?: number;
  /** The wait before the second try, in milliseconds or as in `"2s"`. It doubles after that. Default: 100. */
  backoff?: number | string;
  /** The time limit of each try, in milliseconds or as in `"2s"`. */
  timeout?: number | string;
  /** On a cluster: where the task runs. */
  deploy?: DataflowOptions["deploy"];
  /** On a cluster: the task's environment variables. */
  env?: Record<string, string>;
}

/** What a task is given in place of the result of one that failed. To pass the failure on, return it or throw it. */
export class TaskError extends Error {
  override readonly name = "TaskError";
  /** The name of the task in which the failure began. */
  readonly task: string;

  constructor(task: string, message: string, cause: unknown) {
    super(message, { cause });
    this.task = task;
  }

  /** Calculating with the error throws it, so that the failure is passed on rather than turned into NaN. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === "string") return `${this.name}: ${this.message}`;
    throw this;
  }
}

const TASKS = Symbol.for("headrace.tasks");
/** No task can have this name. */
const START = "";

export interface TaskGraph {
  readonly [TASKS]: { target: string; tasks: readonly Task[] } & Pick<
    DataflowOptions,
    "name" | "deploy" | "env"
  >;
}

/**
 * Describes a task graph for a cluster. Make it a module's default export, and each task runs in a process of its
 * own.
 */
export function taskGraph(
  target: string,
  tasks: readonly Task[],
  options: Pick<DataflowOptions, "name" | "deploy" | "env"> = {},
): TaskGraph {
  check(target, tasks);
  return { [TASKS]: { ...options, target, tasks } };
}

export function tasksOf(value: unknown): TaskGraph[typeof TASKS] | undefined {
  return (value as Partial<TaskGraph> | null | undefined)?.[TASKS];
}

/**
 * Runs all the tasks in this process, independent ones at the same time. It resolves to the target's result, or
 * rejects with the first cause of its failure.
 *
 * @example
 * ```ts
 * const result = await execGraph("b", [
 *   { name: "a", fun: () => 1 },
 *   { name: "b", fun: (results) => results.a + 1, deps: ["a"] },
 * ]);
 * console.log(result); // 2
 * ```
 */
export async function execGraph<Result = Untyped>(
  target: string,
  tasks: readonly Task[],
  { signal = new AbortController().signal }: { signal?: AbortSignal } = {},
): Promise<Result> {
  check(target, tasks);
  const steps = tasks.map((task) =>
    taskStep(task.name, task.fun, task.deps ?? [], START, retryPolicyOf(task)),
  );
  const quiet = (): void => {};
  const setting = {
    run: "",
    signal,
    now: () => performance.now(),
    log: { debug: quiet, info: quiet, warn: quiet, error: quiet },
  };
  const reports = await runLocally(steps, firstReport(START, undefined, setting), setting);
  const { value, failure } = reports.get(target) as Report;
  for (const text of sideFailures(
    target,
    tasks.map(({ name }) => name),
    reports,
  ))
    process.emitWarning(text);
  if (failure) throw failure.cause;
  return value as Result;
}

/** Lists the failures that neither reached the target nor were handled. */
export function sideFailures(target: string, members: string[], reports: Reports): string[] {
  const first = reports.get(target)?.failure?.step;
  return unhandled(members, reports)
    .filter(({ failure }) => failure?.step !== first)
    .map(
      ({ failure }) => `Task ${quote(failure?.step ?? "")} failed, away from the target: ${failure?.message}`,
    );
}

/** A task with no `deps` waits for `start`. */
export function taskStep(
  id: string,
  fun: Task["fun"],
  deps: readonly string[],
  start: string,
  retryPolicy: RetryPolicy,
): Step {
  const sources = deps.length > 0 ? [...new Set(deps)] : [start];
  return {
    id,
    sources,
    ...retryPolicy,
    causes: () => sources,
    async act(reports, { signal }) {
      const results: Record<string, unknown> = Object.create(null);
      for (const dep of deps) {
        const { value, failure } = reports.get(dep) as Report;
        results[dep] = failure ? new TaskError(failure.step, failure.message, failure.cause) : value;
      }
      try {
        const value = await fun(Object.setPrototypeOf(results, Object.prototype), { signal });
        return value instanceof TaskError ? passedOn(value) : { outcome: DEFAULT_OUTCOME, value };
      } catch (error) {
        if (error instanceof TaskError) return passedOn(error);
        throw error;
      }
    },
    blame(reports) {
      const failure = deps.map((dep) => reports.get(dep)?.failure).find(Boolean);
      return failure && { outcome: ERROR_OUTCOME, value: { message: failure.message }, failure };
    },
  };
}

function passedOn({ task: step, message, cause }: TaskError): StepResult {
  return { outcome: ERROR_OUTCOME, value: { message }, failure: { step, message, cause } };
}

export function retryPolicyOf({ name, tries = 1, backoff = DEFAULT_BACKOFF_MS, timeout }: Task): RetryPolicy {
  const millisecondsOf = (key: string, time: number | string): number => {
    const milliseconds = typeof time === "string" ? parseDuration(time) : time;
    if (milliseconds >= 0 && milliseconds < 2 ** 31) return milliseconds;
    throw new HeadraceError(
      "invalid",
      `Task ${quote(name)}: "${key}" is a number of milliseconds, or text such as "2s".`,
    );
  };
  if (!Number.isInteger(tries) || tries < 1)
    throw new HeadraceError("invalid", `Task ${quote(name)}: "tries" is a whole number, 1 or more.`);
  return {
    tries,
    backoffMs: millisecondsOf("backoff", backoff),
    timeoutMs: timeout === undefined ? undefined : millisecondsOf("timeout", timeout),
  };
}

function check(target: string, tasks: readonly Task[]): void {
  if (typeof target !== "string" || !Array.isArray(tasks))
    throw new HeadraceError("invalid", "A task graph is the name of its target, and a list of tasks.");
  for (const [index, task] of (tasks as Task[]).entries()) {
    const { name, fun, deps = [] } = task ?? {};
    if (
      typeof name === "string" &&
      name !== START &&
      typeof fun === "function" &&
      Array.isArray(deps) &&
      deps.every((dep) => typeof dep === "string")
    )
      continue;
    throw new HeadraceError(
      "invalid",
      `tasks[${index}] needs a "name", a function as its "fun", and names as its "deps", if any.`,
    );
  }
  const issues = checkTasks(target, tasks);
  if (issues.length > 0)
    throw new HeadraceError(
      "invalid",
      `In the task graph, ${issues.map(({ message }) => message).join("\n")}`,
    );
}
