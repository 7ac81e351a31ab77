/** An operator with every callback, in pull mode: it asks for one square each time that its own clock ticks. */
import { setInterval } from "node:timers/promises";
import { dataflow, operator } from "headrace";
import { z } from "zod";

const sample = operator({
  params: z.object({ count: z.int(), periodMs: z.number().default(20) }),
  inputs: ["in"],
  outputs: ["out"],
  init(context) {
    context.merge("clock", setInterval(context.params.periodMs));
    return { asked: 0, taken: 0 };
  },
  async onEvent(event, context) {
    const { state, params } = context;
    if (event.type === "external" && state.asked++ < params.count) context.request("in");
    if (event.type !== "input") return;
    await context.send("out", event.value);
    if (++state.taken === params.count) context.stop();
  },
  shutdown: ({ state }) => state.taken,
});

const flow = dataflow();
const squares = flow.node("squares", function* () {
  for (let root = 1; ; root++) {
    console.log(`making ${root * root}`);
    yield root * root;
  }
});
const samples = flow.node("sample", sample, {
  input: { source: squares, queuePolicy: "pull", request: "manual" },
  params: { count: 3 },
});
flow.node("print", "builtin:///print", { input: samples });

export default flow;
