/** A source with a parameter, a built-in sort, and a sink whose result is all the records as JSON. */
import { dataflow, sink, source } from "headrace";
import { z } from "zod";

const table = [
  { name: "noor", age: 41 },
  { name: "ines", age: 17 },
  { name: "bram", age: 35 },
];

const olderUsers = source({
  params: z.object({ age: z.number().default(0) }),
  run: ({ params }) => table.filter(({ age }) => age > params.age),
});

const asJson = sink({
  init: (): unknown[] => [],
  process: (record, { state }) => state.push(record),
  finish: ({ state }) => JSON.stringify(state),
});

const flow = dataflow();
const users = flow.node("users", olderUsers, { params: { age: 18 } });
const sorted = flow.node("sort", "builtin:///sort", { input: users, params: { by: "name" } });
flow.node("json", asJson, { input: sorted });

export default flow;
