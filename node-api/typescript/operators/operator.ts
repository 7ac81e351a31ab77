/** An operator that sees whole events. */
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import type { ArrayClass, Sendable } from "../../../mesh/arrow/encode.ts";
import type { Metadata } from "../../../mesh/arrow/metadata.ts";
import { Arrival, type NodeEvent, type QueryEvent, type Untyped } from "../../runtime/inputs/events.ts";
import type {
  Awaitable,
  Carried,
  Declaring,
  Exchanges,
  Operator,
} from "../../runtime/operator-host/definition.ts";
import { define } from "../../runtime/operator-host/main.ts";
import { conform, type Schema } from "../../runtime/operator-host/schema.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { answer, type Common, inputNames, OperatorContext, own, portTypes, queryPorts } from "./context.ts";

/** Port names, or a type for each. */
export type Ports = readonly string[] | Record<string, Schema>;

export interface OperatorOptions<Inputs, Outputs, Params, State, Result>
  extends Common<Params, State, OperatorContext<Params, State>> {
  /** The inputs' names, or a schema for each. If they are declared, the file may wire no others. */
  inputs?: Inputs;
  /** The outputs' names, or a schema for each. */
  outputs?: Outputs;
  /** Handles one event. The next waits for it, if it is async. */
  onEvent?(event: Exclude<NodeEvent, QueryEvent>, context: OperatorContext<Params, State>): unknown;
  /** Runs after the last event. What it returns is the operator's result. */
  shutdown?(context: OperatorContext<Params, State>): Awaitable<Result>;
}

type AnyOptions = OperatorOptions<Ports, Ports, Untyped, Untyped, unknown>;

/**
 * Defines an operator that sees whole events, as a custom node does. Export it as a file's default. Several
 * operators can share a process.
 *
 * @example
 * ```ts
 * export default operator({
 *   inputs: ["reading"],
 *   outputs: ["alarm"],
 *   async onEvent(event, ctx) {
 *     if (event.type === "input" && event.value > 100) await ctx.send("alarm", event.value);
 *   },
 * });
 * ```
 */
export function operator<
  const Inputs extends Ports = string[],
  const Outputs extends Ports = string[],
  Params = Record<string, Untyped>,
  State = undefined,
  Result = void,
  Given = Params,
  Queries = Record<string, unknown>,
  Queryables = Record<string, unknown>,
>(
  options: OperatorOptions<Inputs, Outputs, Params, State, Result> & Declaring<Given, Queries, Queryables>,
): Operator<Carried<Inputs>, Carried<Outputs>, Given, Result, Exchanges<Queries>, Exchanges<Queryables>> {
  const { inputs, outputs, params } = options;
  return define({
    ports: { inputs: namesOf(inputs), outputs: namesOf(outputs), ...queryPorts(options) },
    params,
    check(instance) {
      checkDeclared("input", inputs, inputNames(instance));
      checkDeclared("output", outputs, instance.outputNames);
      return portTypes(
        instance,
        options,
        (name) => typeOf(inputs, name),
        (name) => typeOf(outputs, name),
      );
    },
    async prepare(instance, checked) {
      const context = new TypedContext(instance, checked, options);
      instance.transaction.adopt(await options.init?.(context));
      return {
        async handle(event) {
          if (event.type === "query") return answer(event, options, context);
          const type = event instanceof Arrival && event.delivery && typeOf(inputs, event.id);
          if (type) event.replaceValue(conform(type, event.value, `a message on "${event.id}"`));
          await options.onEvent?.(event, context);
        },
        shutdown: async () => options.shutdown?.(context),
      };
    },
  });
}

class TypedContext extends OperatorContext<Untyped, Untyped> {
  readonly #declared: Ports | undefined;

  constructor(instance: OperatorInstance, params: unknown, options: AnyOptions) {
    super(instance, params, options);
    this.#declared = options.outputs;
  }

  override async send(output: string, value: Sendable, metadata?: Metadata): Promise<void> {
    const type = typeOf(this.#declared, output);
    const checked = type ? (conform(type, value, `a message for "${output}"`) as Sendable) : value;
    if (!this.#isLeftOut(output)) return super.send(output, checked, metadata);
  }

  override async sendInPlace<Items extends NodeJS.TypedArray>(
    output: string,
    type: ArrayClass<Items>,
    length: number | readonly number[],
    fill: (items: Items) => unknown,
    metadata?: Metadata,
  ): Promise<void> {
    if (!this.#isLeftOut(output)) return super.sendInPlace(output, type, length, fill, metadata);
  }

  override async wanted(output: string): Promise<boolean> {
    return !this.#isLeftOut(output) && super.wanted(output);
  }

  /** The file need not list an output that it has no use for. */
  #isLeftOut(output: string): boolean {
    return !this.outputs.includes(output) && namesOf(this.#declared).includes(output);
  }
}

function namesOf(ports: Ports | undefined): string[] {
  return Array.isArray(ports) ? [...ports] : Object.keys(ports ?? {});
}

function typeOf(ports: Ports | undefined, name: string): Schema | undefined {
  return Array.isArray(ports) ? undefined : own(ports as Record<string, Schema> | undefined, name);
}

function checkDeclared(kind: "input" | "output", declared: Ports | undefined, wired: string[]): void {
  const names = namesOf(declared);
  const stranger = declared && wired.find((name) => !names.includes(name));
  if (stranger === undefined) return;
  const advice = didYouMean(stranger, names) || ` It declares: ${names.join(", ") || "none"}.`;
  throw new HeadraceError(
    "invalid",
    `the file gives it the ${kind} "${stranger}", which it does not declare.${advice}`,
  );
}
