/** An endless pipe that shows each value at each stage, until the program stops it. */
import { type Dataflow, dataflow, type Output, run } from "headrace";

/** A sub-graph is a function. */
function shown<Value>(flow: Dataflow, input: Output<Value>, labels: string[]): Output<Value> {
  const show = (label: string) => (value: Value) => {
    console.log(label, value);
    return value;
  };
  return labels.reduce((last, label) => flow.node(label, show(label), { input: last }), input);
}

const stop = new AbortController();
const flow = dataflow();
const clock = flow.node("clock", "builtin:///timer", { params: { period: "50ms" } });
const ticks = flow.node("ticks", ({ tick }): number => tick, { input: clock });
const input = shown(flow, ticks, ["first", "second", "third"]);
flow.node("enough", (tick) => (tick === 2 ? stop.abort() : undefined), { input });

await run(flow, { signal: stop.signal }).catch((error) => {
  if (!stop.signal.aborted) throw error;
  console.log("stopped");
});
