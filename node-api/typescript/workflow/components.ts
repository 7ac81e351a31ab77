/** What authors add to workflows: components, which steps use, and triggers, which start runs. */
import { HeadraceError } from "../../../graph/errors.ts";
import { DEFAULT_OUTCOME } from "../../../graph/workflow/plan.ts";
import type { Logger } from "../../runtime/daemon-client/reporter.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import type { Awaitable } from "../../runtime/operator-host/definition.ts";
import { conform, type Schema } from "../../runtime/operator-host/schema.ts";

/** A type for each port. One whose type accepts `undefined`, or has a default, is optional. */
export type Ports = Record<string, Schema>;
type Values<Types> = { [Name in keyof Types]: Types[Name] extends Schema<infer Value> ? Value : never };
type NoPorts = Record<never, never>;

interface Named {
  name: string;
  /** Tells it apart from others of the same name, as `scope/name`. Default: `local`. */
  scope?: string;
}

/** An outcome other than the default one, with its values. */
export class Chosen {
  readonly outcome: string;
  readonly values: unknown;

  constructor(outcome: string, values: unknown) {
    this.outcome = outcome;
    this.values = values;
  }
}

export interface ComponentContext<Outcomes> {
  /** The id of the run. */
  readonly run: string;
  /** Aborted at the step's timeout, and when the workflow has stopped. */
  readonly signal: AbortSignal;
  readonly log: Logger;
  /** Return this to take one of the `outcomes`. */
  outcome<Name extends keyof Outcomes & string>(name: Name, values?: Values<Outcomes[Name]>): Chosen;
}

export interface Component<In = Ports, Out = Ports, Outcomes = Record<string, Ports>> extends Named {
  inports?: In;
  /** The outports of the default outcome, which `run` takes by returning their values. */
  outports?: Out;
  /**
   * The other outcomes, each with its outports. Every component also has the outcome `error`, with a `message`,
   * which it takes by throwing.
   */
  outcomes?: Outcomes;
  // biome-ignore lint/suspicious/noConfusingVoidType: one without outports returns nothing
  run(inports: Values<In>, context: ComponentContext<Outcomes>): Awaitable<Values<Out> | Chosen | void>;
}

/** One run of a workflow, as a trigger's `fire` returns it. */
export interface Run {
  /** The id that `headrace runs` shows. */
  readonly id: string;
  /** Resolves once no crash can lose the run: at once in a durable workflow, and otherwise when the run has ended. */
  readonly safe: Promise<void>;
  /** The workflow's `result`. It rejects if the run fails. */
  readonly result: Promise<unknown>;
}

export interface TriggerContext<Out> {
  /**
   * Starts a run. It waits while `max_runs` are in flight. `position` is saved together with the run. `headers` are
   * those of the request or message that caused it: the run continues their `traceparent`, `tracestate` and `baggage`.
   */
  fire(values: Values<Out>, position?: unknown, headers?: Record<string, unknown>): Promise<Run>;
  /** The last position that an earlier attempt gave to `fire`. */
  readonly position: Untyped;
  /** Aborted when the workflow stops. */
  readonly signal: AbortSignal;
  readonly log: Logger;
}

export interface Trigger<Config = Ports, Out = Ports> extends Named {
  config?: Config;
  outports?: Out;
  /** Listens for events, and calls `fire` for each. Once it has returned, the trigger starts no more runs. */
  run(config: Values<Config>, context: TriggerContext<Out>): Promise<void>;
}

/** Registered, so that another copy of Headrace recognises them. */
const PART = Symbol.for("headrace.workflow-part");

/**
 * Defines a component: work that the steps of a workflow can use, with typed inports and outports.
 *
 * @example
 * ```ts
 * export const double = component({
 *   name: "double",
 *   inports: { n: z.number() },
 *   outports: { twice: z.number() },
 *   run: ({ n }) => ({ twice: n * 2 }),
 * });
 * ```
 */
export function component<
  In extends Ports = NoPorts,
  Out extends Ports = NoPorts,
  Outcomes extends Record<string, Ports> = NoPorts,
>(definition: Component<In, Out, Outcomes>): Component<In, Out, Outcomes> {
  if (Object.hasOwn(definition.outcomes ?? {}, DEFAULT_OUTCOME))
    throw new HeadraceError(
      "invalid",
      `The outports of the outcome "${DEFAULT_OUTCOME}" go under "outports".`,
    );
  return marked("component", definition);
}

/**
 * Defines a trigger, which starts runs of a workflow.
 *
 * @example
 * ```ts
 * export const countdown = trigger({
 *   name: "countdown",
 *   outports: { n: z.number() },
 *   async run(_, { fire }) {
 *     for (let n = 3; n > 0; n--) await fire({ n });
 *   },
 * });
 * ```
 */
export function trigger<Config extends Ports = NoPorts, Out extends Ports = NoPorts>(
  definition: Trigger<Config, Out>,
): Trigger<Config, Out> {
  return marked("trigger", definition);
}

function marked<Part extends Named & { run: unknown }>(kind: string, part: Part): Part {
  const isName = (text: unknown): boolean => typeof text === "string" && /^[\w.-]+$/.test(text);
  if (!isName(part.name) || !isName(part.scope ?? "local") || typeof part.run !== "function")
    throw new HeadraceError(
      "invalid",
      `A ${kind} needs a "run" function, and a "name" of letters, digits, ".", "-" and "_".`,
    );
  return Object.freeze({ ...part, [PART]: kind });
}

/** Those among a module's exports, by `scope/name`. */
export function partsIn(kind: "component", moduleExports: object): Map<string, Component>;
export function partsIn(kind: "trigger", moduleExports: object): Map<string, Trigger>;
export function partsIn(kind: string, moduleExports: object): Map<string, Named> {
  const parts: Named[] = Object.values(moduleExports).filter((value) => value?.[PART] === kind);
  return new Map(parts.map((part) => [`${part.scope ?? "local"}/${part.name}`, part]));
}

/** Returns the values as their types make them. `kind` names the ports in errors. */
export function conformAll(kind: string, ports: Ports = {}, given: unknown = {}): Record<string, unknown> {
  if (typeof given !== "object" || given === null || Array.isArray(given))
    throw new Error(`the values of its ${kind}s must be an object.`);
  const stranger = Object.keys(given).find((name) => !Object.hasOwn(ports, name));
  if (stranger !== undefined) throw new Error(`it has no ${kind} "${stranger}".`);
  const valueAt = (name: string): unknown =>
    Object.hasOwn(given, name) ? (given as Untyped)[name] : undefined;
  return Object.fromEntries(
    Object.entries(ports).map(([name, type]) => [
      name,
      conform(type, valueAt(name), `the ${kind} "${name}"`),
    ]),
  );
}
