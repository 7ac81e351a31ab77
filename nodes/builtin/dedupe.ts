/** Passes on the first record of each key. */
import { z } from "zod";
import { type OperatorContext, vertex } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";
import { fieldNames, keyText, optional, recordText, scalarField } from "../records/fields.ts";
import { Budget, memory, sizeOf } from "../records/memory.ts";
import { derived, partitionedPart, requirePartition, type Spread } from "../records/state.ts";

const params = z.strictObject({
  key: fieldNames.optional().describe("The fields that make two records the same. All of them by default."),
  remember: z.int().positive().optional().describe("Keeps only this many keys, and forgets the oldest."),
  memory,
  optional,
});
type Params = z.infer<typeof params>;

/** Numbers each key in the order that they came in. */
type State = Map<string, number>;

function checkReplicas(context: Spread & { params: Params }): void {
  // Whole records that are the same agree in any field, so any partition brings them together.
  requirePartition(context, () => context.params.key ?? partitionFields(context));
}

function partitionFields(context: Spread): string[] {
  return context.inputs.flatMap((input) => context.partitionedBy(input) ?? []);
}

const entrySize = (key: string): number => 64 + sizeOf(key);

const history = derived((context: OperatorContext<Params, State>) => {
  checkReplicas(context);
  const budget = new Budget(context.params.memory, 'limit how far back it looks with "remember"');
  const entries = [...context.state].sort(([, a], [, b]) => a - b);
  for (const [key] of entries) budget.take(entrySize(key));
  return { budget, keys: entries.map(([key]) => key), forgotten: 0, last: entries.at(-1)?.[1] ?? 0 };
});

const keyMaker = derived((context: OperatorContext<Params, State>): ((record: unknown) => string) => {
  const { key: names, optional } = context.params;
  const [partitionField] = partitionFields(context);
  if (!names) return (record) => recordText(record, partitionField);
  const part = partitionedPart(context, () => names);
  return (record) =>
    keyText(
      names.map((name) => scalarField(record, name, optional)),
      part,
    );
});

export default vertex({
  [KEEPS_TYPES]: true,
  params,
  init(context): State {
    checkReplicas(context);
    return new Map();
  },
  process(record, context) {
    const { remember = Number.POSITIVE_INFINITY } = context.params;
    const { state } = context;
    const seen = history(context);
    const key = keyMaker(context)(record);
    if (state.has(key)) return undefined;
    while (state.size >= remember) {
      const oldest = seen.keys[seen.forgotten] as string;
      seen.keys[seen.forgotten++] = "";
      state.delete(oldest);
      seen.budget.release(entrySize(oldest));
    }
    if (seen.forgotten > state.size) {
      seen.keys.splice(0, seen.forgotten);
      seen.forgotten = 0;
    }
    seen.budget.take(entrySize(key));
    seen.keys.push(key);
    state.set(key, ++seen.last);
    return record;
  },
});
