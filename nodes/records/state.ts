/**
 * How the built-ins keep state. All that matters is plain data in the Map `ctx.state`, under the text of each
 * record key; what belongs to the replica itself is under a number. An entry is fetched with `get` before it is changed.
 */
import { quote } from "../../graph/problems.ts";
import type { OperatorContext } from "../../index.ts";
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

/** Refuses replicas unless records of one key meet: every input is partitioned by the same part of its key. */
export function requirePartition(context: Spread, keyOf: (input: string) => readonly string[]): void {
  if (context.replicas === 1) return;
  const positions = context.inputs.map((input) => keyOf(input).indexOf(context.partitionedBy(input) ?? ""));
  const position = positions.find((found) => found >= 0) ?? 0;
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
