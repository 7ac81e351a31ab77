/** The builder as the compiler sees it. Properties that begin with `~` exist only in types. */
import type { Defaults, InputEntry, NodeEntry, OperatorEntry } from "../../../graph/schema/document.ts";
import type { DoraKey } from "../../../graph/schema/dora-keys.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import type { Awaitable, Exchanges, Operator } from "../../runtime/operator-host/definition.ts";
import type { RecordContext } from "../operators/record-context.ts";
import type { FailedRecord } from "../operators/records.ts";
import type { DRAFT, Draft } from "./draft.ts";

type CamelCase<Key> = Key extends `${infer Head}${"_" | "-"}${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Key;

/** A number that has been read may have been written with a unit: `"5s"`, `"8GiB"`. */
type AsWritten<Value> = Value extends number
  ? number | string
  : Value extends object
    ? { [Key in keyof Value]: AsWritten<Value[Key]> }
    : Value;

/** Taken from the file's schema, so that a new key needs nothing here. */
type FileKeys<Entry, Without> = {
  [Key in keyof Entry as Key extends Without | DoraKey | `_${string}` ? never : CamelCase<Key>]?: AsWritten<
    Entry[Key]
  >;
};

type Wiring = "id" | "path" | "params" | "inputs" | "outputs" | "queries" | "queryables";
type NodeKeys = FileKeys<
  NodeEntry,
  Wiring | "operator" | "operators" | "module" | "ros2" | "custom" | "source" | "envs"
>;
/** The top-level keys of a dataflow file, in camel case. */
export type DataflowOptions = FileKeys<Defaults, "communication">;

/** An output that carries `Value`, or a node whose `out` does. */
export interface Output<Value = Untyped> {
  readonly "~sends": { out: Value };
}

/** An input that takes `Value`, or a node whose `in` does. */
interface Input<Value> {
  readonly "~takes": { in: Value };
}

interface Query<Exchange> {
  readonly "~asks": Exchange;
}

interface Queryable<Exchange> {
  readonly "~answers": Exchange;
}

type Timer = `headrace/timer/${"millis" | "secs" | "hz"}/${number}`;
type Field<Value> = Value extends object ? keyof Value & string : string;
type EdgeKeys<Value> = FileKeys<InputEntry, "source" | "partition_by"> & { partitionBy?: Field<Value> };
type Feed<Value> = Output<Value> | Timer | ({ source: Output<Value> | Timer } & EdgeKeys<Value>);
type Feeds<Value> = Feed<Value> | readonly Feed<Value>[];

interface Wires<Inputs, Queries> {
  /** What feeds `in`. Several sources are merged. */
  input?: "in" extends keyof Inputs ? Feeds<Inputs["in" & keyof Inputs]> : never;
  inputs?: { [Name in keyof Inputs]?: Feed<Inputs[Name]> } & ("tick" extends keyof Inputs
    ? unknown
    : { tick?: Timer });
  queries?: { [Name in keyof Queries]?: Queryable<Queries[Name]> };
}

type AnyPorts = Record<string, Untyped>;
type Named<Names extends string> = Record<Names, Untyped>;
type Emitting<Out> = { out: Out; error: FailedRecord };
type Context<Out> = RecordContext<AnyPorts, undefined, Out>;
type Records<Out> = Awaitable<Iterable<Out> | AsyncIterable<Out>>;
type WithParams<Params> = Record<never, never> extends Params ? { params?: Params } : { params: Params };

/** The options may be left out unless one of them is required. */
type Optional<Options> = Record<never, never> extends Options ? [options?: Options] : [options: Options];

/** A node that has been added to a dataflow. Use it, or one of its ports, to wire other nodes. */
export interface NodeHandle<
  Inputs = AnyPorts,
  Outputs = AnyPorts,
  Result = unknown,
  Queries = Exchanges,
  Queryables = Exchanges,
> {
  /** As in the status and the logs: `node`, or `group/operator`. */
  readonly id: string;
  /** One of its inputs, for `connect`. */
  input<Name extends keyof Inputs & string>(name: Name): Input<Inputs[Name]>;
  /** One of its outputs, to feed another node. */
  output<Name extends keyof Outputs & string>(name: Name): Output<Outputs[Name]>;
  /** One of its queries, for `connect`. */
  query<Name extends keyof Queries & string>(name: Name): Query<Queries[Name]>;
  /** One of its queryables, to answer another node's query. */
  queryable<Name extends keyof Queryables & string>(name: Name): Queryable<Queryables[Name]>;
  readonly "~takes": Inputs;
  readonly "~sends": Outputs;
  readonly "~result": Result;
}

type Accepting<Declared, Taken> = [Declared, keyof Declared] extends [Taken, keyof Taken]
  ? unknown
  : { "must take these inputs": Declared };

interface DeclaredNode<Inputs, Outputs, Result> extends NodeHandle<Inputs, Outputs, Result> {
  implement(
    implementation:
      | string
      | (Inputs extends { in: infer In }
          ? (record: In, context: Context<OutOf<Outputs>>) => Awaitable<OutOf<Outputs> | undefined>
          : (context: Context<OutOf<Outputs>>) => Records<OutOf<Outputs>>),
    options?: { params?: AnyPorts; sha256?: string },
  ): void;
  implement<Taken, Params>(
    operator: Operator<Taken, Outputs, Params, Result> & Accepting<Inputs, NoInfer<Taken>>,
    ...options: Optional<WithParams<NoInfer<Params>>>
  ): void;
}
type OutOf<Outputs> = Outputs extends { out: infer Out } ? Out : undefined;

/** Where nodes are added: a dataflow, or a group in it. */
interface Scope<Keys> {
  /** A function with an input transforms each record. */
  node<In, Out>(
    id: string,
    transform: (record: In, context: Context<Untyped>) => Awaitable<Out | undefined>,
    options: Keys & { input: Feeds<In>; params?: AnyPorts; queries?: Record<string, Queryable<Untyped>> },
  ): NodeHandle<{ in: In }, Emitting<Out>, void>;
  /** A function with none is a source. */
  node<Out>(
    id: string,
    source: (context: Context<Untyped>) => Records<Out>,
    options?: Keys & { params?: AnyPorts; queries?: Record<string, Queryable<Untyped>> },
  ): NodeHandle<Record<never, never>, Emitting<Out>, void>;
  /** A path or a URL, as in the dataflow file. Its ports carry anything. */
  node<const Outputs extends string = "out" | "error", const Queryables extends string = never>(
    id: string,
    path: string,
    options?: Keys &
      Wires<AnyPorts, Exchanges> & {
        params?: AnyPorts;
        outputs?: readonly Outputs[];
        queryables?: readonly Queryables[];
      },
  ): NodeHandle<AnyPorts & Named<"in">, Named<Outputs>, Untyped, Exchanges, Named<Queryables>>;
  /** Adds an operator, source, vertex or sink, with the ports that it declares. */
  node<Inputs, Outputs, Params, Result, Queries, Queryables, const Further extends string = never>(
    id: string,
    operator: Operator<Inputs, Outputs, Params, Result, Queries, Queryables>,
    ...options: Optional<
      Keys & NoInfer<Wires<Inputs, Queries> & WithParams<Params>> & { outputs?: readonly Further[] }
    >
  ): NodeHandle<Inputs, Outputs & Named<Further>, Result, Queries, Queryables>;

  /** A node that has only its ports' types so far. It can be wired at once, and implemented later. */
  declare<Inputs = Record<never, never>, Outputs = Record<never, never>, Result = unknown>(
    id: string,
    options?: Keys & NoInfer<Wires<Inputs, Exchanges>>,
  ): DeclaredNode<Inputs, Outputs, Result>;
}

/** A dataflow that is being built. `dataflow` makes one. */
export interface Dataflow extends Scope<NodeKeys> {
  readonly [DRAFT]: Draft;
  /** One node whose operators share a process. */
  group(
    id: string,
    options?: NodeKeys,
  ): Scope<FileKeys<OperatorEntry, Wiring | "python" | `shared${"-" | "_"}library` | "wasm">>;
  /** Wires what could not be wired when its node was added, as in a cycle. */
  connect<Exchange>(query: Query<Exchange>, queryable: Queryable<NoInfer<Exchange>>): void;
  connect<Value>(
    from: Output<NoInfer<Value>> | Timer,
    to: Input<Value>,
    options?: EdgeKeys<NoInfer<Value>>,
  ): void;
}
