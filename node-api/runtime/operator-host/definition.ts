/** The common form of every kind of operator: something that the host can check, prepare, and feed with events. */
import type { PortTypes } from "../../../mesh/protocol/machine.ts";
import type { NodeEvent, Untyped } from "../inputs/events.ts";
import type { OperatorInstance } from "../operator-instance.ts";
import type { Schema } from "./schema.ts";

/** Registered, so that a file's operator is recognised by another copy of Headrace. */
export const DEFINITION = Symbol.for("headrace.operator");

export type Awaitable<T> = T | Promise<T>;

/**
 * An operator, as `operator`, `source`, `vertex` and `sink` return it. Export it as a file's default, or pass it to
 * `flow.node`. The type arguments map port names to what they carry; they exist only for the builder's type checks.
 */
export interface Operator<
  Inputs = Record<string, unknown>,
  Outputs = Record<string, unknown>,
  Params = unknown,
  Result = unknown,
  Queries = unknown,
  Queryables = unknown,
> {
  readonly [DEFINITION]: Definition;
  readonly "~types"?: {
    inputs: Inputs;
    outputs: Outputs;
    params: Params;
    result: Result;
    queries: Queries;
    queryables: Queryables;
  };
}

/** An array is its items, so a port's type is that of one record, however many travel together. */
type Item<Value> = Value extends readonly (infer Record)[] ? Record : Value;
type Checked<Type> = Type extends Schema<infer Value> ? Value : Untyped;

/** What ports carry, given their names or a type for each. */
export type Carried<Declared> = Declared extends readonly (infer Name extends string)[]
  ? Record<Name, Untyped>
  : { [Name in keyof Declared]: Item<Checked<Declared[Name]>> };

type Part<Types, Key> = Key extends keyof Types ? Checked<Types[Key]> : Untyped;

/** Each query or queryable as a function, so that one fits another just when the function would. */
export type Exchanges<Declared = Record<string, unknown>> = {
  [Name in keyof Declared]: (request: Part<Declared[Name], "request">) => Part<Declared[Name], "reply">;
};

/** Lets the builder's types be inferred from an operator's options. `Given` is the params before their defaults. */
export interface Declaring<Given, Queries, Queryables> {
  params?: Schema<unknown, Given>;
  queries?: Queries;
  queryables?: Queryables;
}

export interface Definition {
  /** The ports that it has when a builder wires it. */
  ports: { inputs: string[]; outputs: string[]; queries: string[]; queryables: string[] };
  params: Schema | undefined;
  /** Set for a source, a vertex or a sink, whose messages are runs of records. */
  emitsRecords?: boolean;
  /** Throws if the instance's ports do not suit it. Returns their types, by the author's names. */
  check(instance: OperatorInstance): PortTypes;
  /** Runs the author's `init`. */
  prepare(instance: OperatorInstance, params: unknown): Promise<Running>;
}

export interface Running {
  /** For a source: runs in place of the events. */
  produce?(): Promise<void>;
  handle(event: NodeEvent): Awaitable<void>;
  /** Returns the result. */
  shutdown(): Promise<unknown>;
}

export function isOperator(value: unknown): value is Operator {
  return typeof value === "object" && value !== null && DEFINITION in value;
}
