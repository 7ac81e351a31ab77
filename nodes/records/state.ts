/**
 * How the built-ins keep state. All that matters is plain data in the Map `ctx.state`, under the text of each
 * record key; what belongs to no key is under null or a boolean, which are never partition keys. An entry is
 * fetched with `get` before it is changed.
 */
import { quote } from "../../graph/problems.ts";
import type { OperatorContext } from "../../node-api/index.ts";
import { refusal } from "./memory.ts";

/** For what can be worked out from the state, such as indexes and sizes. It is built on first use. */
export function derived<Context extends { state: object }, Value>(
  build: (context: Context) => Value,
): (context: Context) => Value {
  const built = new WeakMap<object, Value>();
  return (context) => {
    let value = built.get(context.state);
    if (value === undefined) {
      value = build(context);
      built.set(context.state, value);
    }
    return value;
  };
}

export type Spread = Pick<OperatorContext, "replicas" | "inputs" | "partitionedBy">;

/** Which of the key's fields its input is partitioned by. With none it is the first, the likeliest to be chosen later. */
export function partitionedPart(context: Spread, keyOf: (input: string) => readonly string[]): number {
  return positionsOf(context, keyOf).find((position) => position >= 0) ?? 0;
}

function positionsOf(context: Spread, keyOf: (input: string) => readonly string[]): number[] {
  return context.inputs.map((input) => keyOf(input).indexOf(context.partitionedBy(input) ?? ""));
}

/** Refuses replicas unless records of one key meet: every input is partitioned by the same part of its key. */
export function requirePartition(context: Spread, keyOf: (input: string) => readonly string[]): void {
  if (context.replicas === 1) return;
  const positions = positionsOf(context, keyOf);
  const position = partitionedPart(context, keyOf);
  const input = context.inputs.find((_, index) => positions[index] !== position);
  if (input === undefined) return;
  const wanted = keyOf(input)[position];
  throw refusal(
    wanted === undefined
      ? `each of its ${context.replicas} replicas would see only some of the records. Run one replica.`
      : `its ${context.replicas} replicas would each see only some records of a key. ` +
          `Give the input ${quote(input)} partition_by: ${quote(wanted)}.`,
  );
}
