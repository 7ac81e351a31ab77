/** Vertices and sinks: operators that see one record at a time. */

import { HeadraceError } from "../../../graph/errors.ts";
import type { BatchOptions } from "../../runtime/inputs/batching.ts";
import type { Arrival, NodeEvent, Untyped } from "../../runtime/inputs/events.ts";
import type {
  Awaitable,
  Carried,
  Declaring,
  Definition,
  Exchanges,
  Operator,
} from "../../runtime/operator-host/definition.ts";
import { define } from "../../runtime/operator-host/main.ts";
import type { Schema } from "../../runtime/operator-host/schema.ts";
import { ERROR_OUTPUT } from "../../runtime/operator-instance.ts";
import { answer, type Common, type OperatorContext, own, portTypes, queryPorts } from "./context.ts";
import { checkCallbacks, type ProcessOptions, type Processor, processorOf } from "./processor.ts";
import { mainOutput, type RecordContext, RecordFlow } from "./record-context.ts";

/** What an `error` output carries: a record that a source, vertex or sink failed on. */
export interface FailedRecord {
  /** The node, or `node/operator`, in which the record failed. */
  node: string;
  /** The input that the record came from. */
  input: string;
  /** The error's message. */
  error: string;
  /** The record itself. */
  record: Untyped;
}

/** An option of the built-ins: they get a table's rows as `TableRow`s, which keep their types when they are emitted. */
export const KEEPS_TYPES = Symbol.for("headrace.keeps-types");

interface Callbacks<Params, State, Context> extends Common<Params, State, Context> {
  /**
   * With this, the decimals, dates and times of tables, and of Arrow and Parquet files, come as text with all their
   * digits.
   */
  exact?: boolean;
  [KEEPS_TYPES]?: boolean;
  /** How many calls of an async `process` may run at once. With `partition_by`, one key's never overlap. Default: 1. */
  concurrency?: number;
  /** With `concurrency`: whether results leave in the order of their records, or as they come. Default: true. */
  ordered?: boolean;
  /** Called at each tick of a timer input. */
  tick?(context: Context): unknown;
  /** Called when an input has closed. `ctx.input` names it. */
  closed?(context: Context): unknown;
}

interface VertexOptions<In, Out, Params, State>
  extends Callbacks<Params, State, RecordContext<Params, State, Out>> {
  /** A schema that every incoming record must fit. */
  input?: Schema<In>;
  /** A schema that every emitted record must fit. */
  output?: Schema<Out>;
  /** Called after the last record, unless the dataflow has failed. */
  finish?(context: RecordContext<Params, State, Out>): unknown;
}

export interface TransformOptions<In, Out, Params, State> extends VertexOptions<In, Out, Params, State> {
  mode?: "transform";
  /** Handles one record. What it returns is emitted, unless that is undefined. */
  process(record: In, context: RecordContext<Params, State, NoInfer<Out>>): Awaitable<Out | undefined>;
}

export interface BatchedOptions<In, Out, Params, State> extends VertexOptions<In, Out, Params, State> {
  mode?: "transform";
  /** How many records a batch holds at most, and for how long to wait for them. */
  batch?: BatchOptions;
  /** Returns one result for each record: what is to be emitted, undefined for nothing, or an Error if it has failed. */
  processBatch(
    records: In[],
    context: RecordContext<Params, State, NoInfer<Out>>,
  ): Awaitable<readonly (Out | Error | undefined)[]>;
}

export interface AggregateOptions<In, Out, Params, State> extends VertexOptions<In, Out, Params, State> {
  mode: "aggregate";
  process(record: In, context: RecordContext<Params, State, Out>): unknown;
}

export interface JoinOptions<Inputs, Out, Params, State>
  extends Omit<VertexOptions<never, Out, Params, State>, "input"> {
  mode: "join";
  /** The inputs' names, or a schema for each. */
  inputs?: Inputs;
  process(record: Untyped, context: RecordContext<Params, State, Out>): unknown;
}

type SinkContext<Params, State> = OperatorContext<Params, State> & { readonly input: string };

export interface SinkOptions<In, Params, State, Result>
  extends Callbacks<Params, State, SinkContext<Params, State>> {
  /** A schema that every incoming record must fit. */
  input?: Schema<In>;
  /** Handles one record. The next waits for it, if it is async. */
  process(record: In, context: SinkContext<Params, State>): unknown;
  /** Called after the last record, unless the dataflow has failed. What it returns is the sink's result. */
  finish?(context: SinkContext<Params, State>): Awaitable<Result>;
}

export interface BatchedSinkOptions<In, Params, State, Result>
  extends Omit<SinkOptions<In, Params, State, Result>, "process"> {
  /** How many records a batch holds at most, and for how long to wait for them. */
  batch?: BatchOptions;
  /** Handles the records that are waiting. The next batch waits for it, if it is async. */
  processBatch(records: In[], context: SinkContext<Params, State>): unknown;
}

type Emitting<Out> = { out: Out; error: FailedRecord };
type AnyParams = Record<string, Untyped>;
type InputTypes = readonly string[] | Record<string, Schema>;

/**
 * Defines an operator that handles one record at a time. By default it transforms: what `process` returns is
 * emitted. With `mode: "aggregate"` it emits with `ctx.emit`, as often as it likes.
 *
 * @example
 * ```ts
 * export default vertex({
 *   process: (flight) => ({ ...flight, late: flight.delay > 15 }),
 * });
 * ```
 */
export function vertex<
  In = Untyped,
  Out = Untyped,
  Params = AnyParams,
  State = undefined,
  Given = Params,
  Queries = Record<string, unknown>,
  Queryables = Record<string, unknown>,
>(
  options: (
    | TransformOptions<In, Out, Params, State>
    | AggregateOptions<In, Out, Params, State>
    | BatchedOptions<In, Out, Params, State>
  ) &
    Declaring<Given, Queries, Queryables>,
): Operator<{ in: In }, Emitting<Out>, Given, void, Exchanges<Queries>, Exchanges<Queryables>>;
/**
 * Defines an operator that handles the records of several inputs. `ctx.input` says which one a record came from.
 *
 * @example
 * ```ts
 * export default vertex({
 *   mode: "join",
 *   inputs: ["left", "right"],
 *   process: (record, ctx) => ctx.emit({ ...record, side: ctx.input }),
 * });
 * ```
 */
export function vertex<
  const Inputs extends InputTypes = ["left", "right"],
  Out = Untyped,
  Params = AnyParams,
  State = undefined,
  Given = Params,
  Queries = Record<string, unknown>,
  Queryables = Record<string, unknown>,
>(
  options: JoinOptions<Inputs, Out, Params, State> & Declaring<Given, Queries, Queryables>,
): Operator<Carried<Inputs>, Emitting<Out>, Given, void, Exchanges<Queries>, Exchanges<Queryables>>;
export function vertex(options: AnyOptions): Operator {
  const { mode = "transform" } = options;
  if (!["transform", "aggregate", "join"].includes(mode)) {
    throw new HeadraceError(
      "invalid",
      `A vertex's mode is "transform", "aggregate" or "join", not "${mode}".`,
    );
  }
  return define(recordOperator({ ...options, mode }, ["out", ERROR_OUTPUT]));
}

/**
 * Defines an operator that consumes records. What `finish` returns is its result, which `run` prints or returns.
 *
 * @example
 * ```ts
 * export default sink({
 *   init: () => ({ total: 0 }),
 *   process: (record, ctx) => (ctx.state.total += record.n),
 *   finish: (ctx) => ctx.state.total,
 * });
 * ```
 */
export function sink<
  In = Untyped,
  Params = AnyParams,
  State = undefined,
  Result = void,
  Given = Params,
  Queries = Record<string, unknown>,
  Queryables = Record<string, unknown>,
>(
  options: (SinkOptions<In, Params, State, Result> | BatchedSinkOptions<In, Params, State, Result>) &
    Declaring<Given, Queries, Queryables>,
): Operator<{ in: In }, { error: FailedRecord }, Given, Result, Exchanges<Queries>, Exchanges<Queryables>> {
  return define(recordOperator({ ...options, mode: "sink" }, [ERROR_OUTPUT]));
}

interface AnyOptions extends Callbacks<Untyped, Untyped, Untyped>, ProcessOptions {
  input?: Schema;
  inputs?: InputTypes;
  output?: Schema;
  finish?(context: Untyped): unknown;
}

function recordOperator(options: AnyOptions, outputs: string[]): Definition {
  const { mode, inputs = mode === "join" ? ["left", "right"] : ["in"] } = options;
  checkCallbacks(options);
  const named = Array.isArray(inputs) ? undefined : (inputs as Record<string, Schema>);
  const typeOf = (input: string): Schema | undefined => own(named, input) ?? options.input;
  return {
    ports: {
      inputs: named ? Object.keys(named) : [...(inputs as string[])],
      outputs,
      ...queryPorts(options),
    },
    params: options.params,
    emitsRecords: true,
    check(instance) {
      const fed = instance.inputs.filter(({ source, query }) => source.kind === "output" && !query).length;
      if (mode === "join" && fed < 2)
        throw new HeadraceError("invalid", `a join needs two or more inputs, and it has ${fed}.`);
      return portTypes(instance, options, typeOf, (name) =>
        name === mainOutput(instance) ? options.output : undefined,
      );
    },
    async prepare(instance, params) {
      const flow = new RecordFlow(instance, params, options);
      instance.takesRecords = true;
      instance.transaction.adopt(await options.init?.(flow));
      const processor = processorOf(instance, flow, options, typeOf, options[KEEPS_TYPES] === true);
      return {
        async handle(event) {
          await dispatch(event, flow, options, processor);
          await flow.flush();
        },
        async shutdown() {
          const result = flow.failed ? undefined : await options.finish?.(flow);
          await flow.flush();
          return mode === "sink" ? result : undefined;
        },
      };
    },
  };
}

function dispatch(event: NodeEvent, flow: RecordFlow, options: AnyOptions, processor: Processor): unknown {
  if (event.type === "query") return answer(event, options, flow);
  if (event.type === "error") return flow.log.warn(event.error.message);
  if (event.type === "stop" || event.type === "deadline-missed" || event.type === "param") return undefined;
  if (event.type === "input-timeout") return flow.log.warn(`Input "${event.id}" has timed out.`);
  if (event.type === "input-recovered") return flow.log.info(`Input "${event.id}" has recovered.`);
  flow.input = event.id;
  if (event.type === "input-closed") return flow.failed ? undefined : options.closed?.(flow);
  if (event.type === "external") return processor.external(event.value);
  return (event as Arrival).delivery ? processor.message(event as Arrival) : options.tick?.(flow);
}
