/** Emits all its records in order once its inputs have closed. What does not fit in memory waits on disk. */
import { z } from "zod";
import { formatBytes } from "../../graph/text/quantities.ts";
import { type OperatorContext, vertex } from "../../node-api/index.ts";
import { KEEPS_TYPES } from "../../node-api/typescript/operators/records.ts";
import { fieldName, oneOrMore, optional, scalarField } from "../records/fields.ts";
import { memory, refusal, sizeOf } from "../records/memory.ts";
import { compare, type Scalar } from "../records/order.ts";
import { Runs } from "../records/runs.ts";
import { derived, requirePartition } from "../records/state.ts";
import { StoredRows } from "../records/stored-rows.ts";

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
/** The items by their order of arrival, the types of tables' rows, and whether any items have gone to disk. */
type State = Map<number | string | typeof SPILLED, Item | Uint8Array | true>;
type Context = OperatorContext<z.infer<typeof params>, State>;

const SPILLED = null;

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
  if (state.has(SPILLED))
    throw refusal(
      'it was restarted or moved after it had spilled records to disk, and those are gone. Raise its "memory".',
    );
  const held = { count: 0, size: 0 };
  for (; state.has(held.count); held.count++) held.size += sizeOf(state.get(held.count));
  /** Takes the items out of the state, and returns them in order. */
  const take = (): Item[] => {
    const items = Array.from({ length: held.count }, (_, index) => state.get(index) as Item);
    for (const index of items.keys()) state.delete(index);
    Object.assign(held, { count: 0, size: 0 });
    return items.sort(order);
  };
  const stored = new StoredRows(state, "sort", (bytes) => {
    held.size += bytes;
  });
  return Object.assign(held, { take, stored, runs: new Runs(order, context.params.memory) });
});

export default vertex({
  [KEEPS_TYPES]: true,
  mode: "aggregate",
  params,
  init(context) {
    requirePartition(context, () => []);
    return new Map() as State;
  },
  process(record, context) {
    const { by, optional, memory } = context.params;
    const held = sorter(context);
    const item: Item = [
      held.stored.store(record),
      ...by.map(({ field }) => scalarField(record, field, optional)),
    ];
    context.state.set(held.count++, item);
    held.size += sizeOf(item);
    if (held.size <= memory) return;
    if ((context as { durable?: boolean }).durable)
      throw refusal(
        `it needs more than its "memory" of ${formatBytes(memory)}, and a durable sort cannot spill. Raise it.`,
      );
    held.runs.add(held.take());
    context.state.set(SPILLED, true);
  },
  async finish(context) {
    const { runs, take, stored } = sorter(context);
    for (const [record] of runs.drain(take())) await context.emit(stored.restore(record));
  },
});
