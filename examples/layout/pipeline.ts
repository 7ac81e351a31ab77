/** The layout comes first, then the connections, then a built-in, a function and a file to fill it. */
import { dataflow } from "headrace";

const flow = dataflow();
const clock = flow.declare<object, { out: { tick: number } }>("clock");
const describe = flow.declare<{ in: { tick: number } }, { out: string }>("describe");
const show = flow.declare<{ in: string }>("show");

flow.connect(clock, describe);
flow.connect(describe, show);

clock.implement("builtin:///timer", { params: { frequency: 5, count: 3 } });
describe.implement(({ tick }) => `tick ${tick}`);
show.implement(new URL("show.ts", import.meta.url).href);

export default flow;
