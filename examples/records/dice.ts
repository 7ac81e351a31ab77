/** An endless source that emits explicitly, and a vertex that drops repeats until it has seen every face. */
import { dataflow, run, sink, source, vertex } from "headrace";

const die = source<number>({
  async run({ emit }) {
    for (;;) await emit(1 + Math.floor(Math.random() * 6));
  },
});

const firstOfEach = vertex({
  mode: "aggregate",
  init: () => new Set<number>(),
  process(face: number, context) {
    if (!context.state.has(face)) context.emit(face);
    if (context.state.add(face).size === 6) context.stop();
  },
});

const collect = sink({
  init: (): number[] => [],
  process: (face: number, { state }) => state.push(face),
  finish: ({ state }) => state,
});

const flow = dataflow();
const rolls = flow.node("die", die);
const faces = flow.node("faces", collect, { input: flow.node("first", firstOfEach, { input: rolls }) });

const { result } = await run(flow);
console.log(result(faces).toSorted().join(" "));
