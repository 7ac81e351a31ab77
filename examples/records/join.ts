/** A join of two sources, whose replicas each take a share of the keys, on a machine of their own. */
import { dataflow, vertex } from "headrace";
import { z } from "zod";

const balance = vertex({
  mode: "join",
  inputs: {
    deposits: z.object({ account: z.string(), amount: z.number() }),
    fees: z.object({ account: z.string(), amount: z.number() }),
  },
  init: () => new Map<string, number>(),
  process({ account, amount }, { state, input }) {
    state.set(account, (state.get(account) ?? 0) + (input === "fees" ? -amount : amount));
  },
  finish({ state, emit }) {
    for (const [account, total] of state) emit({ account, total });
  },
});

const flow = dataflow({ deploy: { machine: "desk" } });
const deposits = flow.node("deposits", () => [
  { account: "a", amount: 100 },
  { account: "b", amount: 50 },
  { account: "a", amount: 20 },
]);
const fees = flow.node("fees", () => [{ account: "a", amount: 5 }]);
const totals = flow.node("balance", balance, {
  inputs: {
    deposits: { source: deposits, partitionBy: "account" },
    fees: { source: fees, partitionBy: "account" },
  },
  replicas: 2,
  deploy: { machine: "beefy" },
});
flow.node("print", "builtin:///print", { input: totals });

export default flow;
