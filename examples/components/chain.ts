/** Four operators in one process, in push mode. One definition serves three of them, with different params. */
import { dataflow, type Output, vertex } from "headrace";
import { z } from "zod";

const add = vertex({
  params: z.object({ amount: z.number().default(1) }),
  process: (value: number, { params }) => value + params.amount,
});

const flow = dataflow();
const chain = flow.group("chain");
let last: Output<number> = chain.node("numbers", () => [0, 10, 20]);
for (const amount of [2, 3, 4]) last = chain.node(`add-${amount}`, add, { input: last, params: { amount } });
flow.node("print", "builtin:///print", { input: last });

export default flow;
