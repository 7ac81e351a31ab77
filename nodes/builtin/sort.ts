/** Emits all its records in order once its inputs have closed. What does not fit in memory waits on disk. */
import { z } from "zod";
import { formatBytes } from "../../graph/quantities.ts";
import { type OperatorContext, vertex } from "../../index.ts";
import { fieldName, oneOrMore, optional, scalarField } from "../records/fields.ts";
import { memory, refusal, sizeOf } from "../records/memory.ts";
import { compare, type Scalar } from "../records/order.ts";
import { Runs } from "../records/runs.ts";
import { derived, requirePartition } from "../records/state.ts";

const sortKey = z.preprocess(
  (key) => (typeof key === "string" ? { field: key } : key),
  z.strictObject({ field: fieldName, order: z.enum(["ascending", "descending"]).default("ascending") }),
);

const params = z.strictObject({
  by: oneOrMore(sortKey).describe("Fields, or `{ field, order: descending }`. Later ones break ties."),
  memory,
  optional,
});

type Item = [record: unknown, ...keys: Scalar[]];
type Context = OperatorContext<z.infer<typeof params>, Map<number, Item>>;

const sorter = derived((context: Context) => {
  requirePartition(context, () => []);
  const directions = context.params.by.map(({ order }) => (order === "ascending" ? 1 : -1));
  const order = (a: Item, b: Item): number => {
    let result = 0;
    for (let key = 1; result === 0 && key < a.length; key++)
      result = compare(a[key] as Scalar, b[key] as Scalar, directions[key - 1]);
    return result;
  };
  const { state } = context;
  /** Empties the state, and returns what it held in order. */
  const take = (): Item[] => {
    const items = Array.from({ length: state.size }, (_, index) => state.get(index) as Item);
    state.clear();
    return items.sort(order);
  };
  let size = 0;
  for (const item of state.values()) size += sizeOf(item);
  return { take, size, runs: new Runs(order, context.params.memory) };
});

export default vertex({
  mode: "aggregate",
  params,
  init(context) {
    requirePartition(context, () => []);
    return new Map<number, Item>();
  },
  process(record, context) {
    const { by, optional, memory } = context.params;
    const held = sorter(context);
    const item: Item = [record, ...by.map(({ field }) => scalarField(record, field, optional))];
    context.state.set(context.state.size, item);
    held.size += sizeOf(item);
    if (held.size <= memory) return;
    if ((context as { durable?: boolean }).durable)
      throw refusal(
        `it needs more than its "memory" of ${formatBytes(memory)}, and a durable sort cannot spill. Raise it.`,
      );
    held.runs.add(held.take());
    held.size = 0;
  },
  async finish(context) {
    const { runs, take } = sorter(context);
    for (const [record] of runs.drain(take())) await context.emit(record);
  },
});
