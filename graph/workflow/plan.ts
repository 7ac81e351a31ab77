/** A checked workflow or task graph, with its sub-flows expanded. It is plain JSON, and reaches its nodes as `params`. */

/** The node that starts runs and sees them end. Its message is a run's first, and is named like a step's. */
export const CONDUCTOR = "workflow";
export const DEFAULT_OUTCOME = "default";
/** Of a step that has failed. */
export const ERROR_OUTCOME = "error";

/** A component or a trigger. A built-in one has no module. */
export interface Reference {
  name: string;
  module?: string;
}

export interface Connection {
  from: string;
  /** Absent for any. */
  outcome?: string;
  when?: string;
}

/** The steps whose values some templates read: the id of each, by the name that the templates know. */
export interface Reads {
  trigger?: string;
  steps: [name: string, id: string][];
}

export interface RetryPolicy {
  tries: number;
  /** The pause before the second try. It doubles after that. */
  backoffMs: number;
  timeoutMs?: number;
}

/** How the reports of a flow's steps become its own outcome. */
export interface Ending {
  members: string[];
  /** For a task graph: the one task that matters. */
  target?: string;
  result?: unknown;
  reads: Reads;
}

export interface FlowPlan extends Ending {
  steps: StepPlan[];
}

export type Work =
  | ({ kind: "component" } & Reference)
  /** Without `exported`, the module's default export is a task graph that has it. */
  | { kind: "task"; module: string; exported?: string }
  /** The entry of a sub-flow, which stands in for its trigger, and its exit. */
  | { kind: "entry" }
  | ({ kind: "exit" } & Ending)
  /** A sub-flow in a loop, which runs in the loop's own process. */
  | { kind: "flow"; plan: FlowPlan };

export type Loop = { each: unknown; concurrency: number } | { while: string; limit: number };

export interface StepPlan extends RetryPolicy {
  id: string;
  work: Work;
  after: Connection[];
  inports: Record<string, unknown>;
  reads: Reads;
  loop?: Loop;
}

export interface StepParams {
  step: StepPlan;
  /** How many runs a replica works on at once. */
  concurrency: number;
  /** The variables that templates may read. */
  env: string[];
}

export interface ConductorParams extends Ending {
  /** A task graph has none, and runs once. */
  triggers: (Reference & { id: string; config: Record<string, unknown> })[];
  /** For each member, in the same order. */
  sources: string[][];
  maxRuns: number;
  env: string[];
}

function idsIn({ trigger, steps }: Reads): string[] {
  return [...(trigger === undefined ? [] : [trigger]), ...steps.map(([, id]) => id)];
}

/** Each sends one message in every run, and the step waits for all. */
export function sourcesOf({ after, reads, work }: StepPlan): string[] {
  const inner = work.kind === "exit" ? [...work.members, ...idsIn(work.reads)] : [];
  return [...new Set([...after.map(({ from }) => from), ...idsIn(reads), ...inner])];
}
