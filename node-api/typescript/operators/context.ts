/** What an operator's callbacks are given. */
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import type { Sendable } from "../../../mesh/arrow/encode.ts";
import type { PortTypes } from "../../../mesh/protocol/machine.ts";
import type { QueryEvent, Untyped } from "../../runtime/inputs/events.ts";
import type { QueryOptions } from "../../runtime/inputs/queries.ts";
import type { Awaitable } from "../../runtime/operator-host/definition.ts";
import { conform, jsonSchemaOf, type Schema } from "../../runtime/operator-host/schema.ts";
import type { OperatorInstance } from "../../runtime/operator-instance.ts";
import { NodeBase } from "../node-base.ts";

export interface QueryTypes<Request = Untyped, Reply = Untyped> {
  request?: Schema<Request>;
  reply?: Schema<Reply>;
}

export type QueryHandler<Context> = (request: Untyped, context: Context) => Awaitable<Sendable>;

/** What every kind of operator may declare. */
export interface Common<Params, State, Context> {
  /** A schema that checks the `params` in the file, and fills in their defaults. */
  params?: Schema<Params>;
  /** The types of the queries that it makes. */
  queries?: Record<string, QueryTypes>;
  /** The queries that it answers. What a handler throws goes back to the caller. */
  queryables?: Record<string, QueryHandler<Context> | (QueryTypes & { handle: QueryHandler<Context> })>;
  /** Runs before the dataflow starts. What it returns becomes `ctx.state`. */
  init?(context: OperatorContext<Params, undefined>): Awaitable<State>;
}

type AnyCommon = Common<Untyped, Untyped, Untyped>;

/** What an operator's callbacks are given: its parameters and state, and the ways to send, query and log. */
export class OperatorContext<Params = Record<string, Untyped>, State = Untyped> extends NodeBase<Params> {
  /** The names of the inputs that the file gives it. */
  readonly inputs: readonly string[];
  /** The names of the outputs that the file gives it. */
  readonly outputs: readonly string[];
  readonly #instance: OperatorInstance;
  readonly #queries: AnyCommon["queries"];

  constructor(instance: OperatorInstance, params: Params, { queries }: AnyCommon) {
    super(instance, params);
    this.inputs = inputNames(instance);
    this.outputs = instance.outputNames;
    this.#instance = instance;
    this.#queries = queries;
  }

  /** What `init` returned, or the state that an earlier attempt saved. */
  get state(): State {
    return this.#instance.transaction.state.value as State;
  }

  set state(state: State) {
    this.#instance.transaction.state.value = state;
  }

  /**
   * Whether the dataflow is stopping because a node has failed. If so, what this operator has seen may be
   * incomplete.
   */
  get failed(): boolean {
    return this.#instance.session.failed;
  }

  /** The field by which an input is divided among the replicas, if it is. */
  partitionedBy(input: string): string | undefined {
    return this.#instance.inputs.find(({ id }) => id === this.#instance.prefix + input)?.partitionBy;
  }

  /** Ends this operator once the present callback has returned. */
  stop(): void {
    this.#instance.inbox.endSoon();
  }

  override async query<Reply = Untyped>(
    name: string,
    value?: Sendable,
    options?: QueryOptions,
  ): Promise<Reply> {
    const { request, reply } = own(this.#queries, name) ?? {};
    const answer = await super.query(
      name,
      request ? conform(request, value, `query "${name}"`) : value,
      options,
    );
    return reply ? conform(reply, answer, `the reply to "${name}"`) : answer;
  }
}

export function own<Value>(record: Record<string, Value> | undefined, key: string): Value | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined;
}

/** Lists the inputs that do not carry queries. */
export function inputNames({ inputs, prefix }: OperatorInstance): string[] {
  return inputs.filter(({ query }) => !query).map(({ id }) => id.slice(prefix.length));
}

function queryableOf(
  { queryables }: AnyCommon,
  name: string,
): (QueryTypes & { handle: QueryHandler<unknown> }) | undefined {
  const queryable = own(queryables, name);
  return typeof queryable === "function" ? { handle: queryable } : queryable;
}

export async function answer(event: QueryEvent, definition: AnyCommon, context: unknown): Promise<void> {
  const { request, reply, handle } = queryableOf(definition, event.id) as QueryTypes & {
    handle: QueryHandler<unknown>;
  };
  try {
    const result = await handle(
      request ? conform(request, event.value, "the request") : event.value,
      context,
    );
    await event.reply(reply ? conform(reply, result, "the reply") : result);
  } catch (error) {
    await event.fail(error);
  }
}

/** Checks that it answers what the file says, and returns the types of all its ports. */
export function portTypes(
  instance: OperatorInstance,
  definition: AnyCommon,
  inputType: (name: string) => Schema | undefined,
  outputType: (name: string) => Schema | undefined,
): PortTypes {
  const types: PortTypes = [];
  const add = (side: "input" | "output", id: string, schema: Schema | undefined): void => {
    const type = jsonSchemaOf(schema, side);
    if (type) types.push({ side, id, type });
  };
  for (const name of inputNames(instance)) add("input", instance.prefix + name, inputType(name));
  for (const name of instance.outputNames) add("output", instance.prefix + name, outputType(name));
  for (const { id, query } of instance.inputs) {
    if (!query) continue;
    const serves = query.side === "server";
    const declared = serves ? queryableOf(definition, query.name) : own(definition.queries, query.name);
    if (serves && !declared) {
      const advice =
        didYouMean(query.name, Object.keys(definition.queryables ?? {})) || ' Add it to its "queryables".';
      throw new HeadraceError(
        "invalid",
        `it is asked "${query.name}", but has no handler for that.${advice}`,
      );
    }
    add("input", id, serves ? declared?.request : declared?.reply);
    add("output", query.output, serves ? declared?.reply : declared?.request);
  }
  return types;
}

export function queryPorts({ queries = {}, queryables = {} }: AnyCommon): {
  queries: string[];
  queryables: string[];
} {
  return { queries: Object.keys(queries), queryables: Object.keys(queryables) };
}
