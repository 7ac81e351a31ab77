/** A service and its client. The request and the reply are typed at both ends. */
import { dataflow, operator, source } from "headrace";
import { z } from "zod";

const compare = { request: z.object({ a: z.number(), b: z.number() }), reply: z.number() };

const service = operator({
  queryables: { larger: { ...compare, handle: ({ a, b }) => Math.max(a, b) } },
});

const client = source({
  queries: { larger: compare },
  async *run(context) {
    for (const a of [32, 128]) yield { a, larger: await context.query<number>("larger", { a, b: 64 }) };
  },
});

const flow = dataflow();
const server = flow.node("service", service);
const answers = flow.node("client", client, { queries: { larger: server.queryable("larger") } });
flow.node("print", "builtin:///print", { input: answers });

export default flow;
