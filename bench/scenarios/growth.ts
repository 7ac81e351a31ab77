/** What a node costs before it does anything, and how costs grow with messages, nodes and time. */
import { setTimeout as sleep } from "node:timers/promises";
import { distFile } from "../../mesh/package.ts";
import { median } from "../harness/measure.ts";
import { awaitOutput, figureOf, headrace, startNode, withDataflow } from "../harness/run-once.ts";
import { memoryOf, processorTimeOf } from "../harness/usage.ts";

const RESIDENT = "console.log('result', process.memoryUsage().rss / 1e6)";
const SOAK_SECONDS = 600;
/** V8 tidies its heap during a process's first half minute. */
const SETTLE_MS = 30_000;
const IDLE_MS = 8000;

const relay = (id: string, source: string): object => ({
  id,
  path: "dataflows/nodes/relay.ts",
  inputs: { in: `${source}/out` },
  outputs: ["out"],
});

function chain(relays: number, first: object, last: object): object[] {
  const ids = ["first", ...Array.from({ length: relays }, (_, index) => `relay-${index}`)];
  return [
    { id: "first", outputs: ["out"], ...first },
    ...ids.slice(1).map((id, index) => relay(id, ids[index] as string)),
    { id: "last", inputs: { in: `${ids.at(-1)}/out` }, ...last },
  ];
}

export const emptyMemory = (): Promise<number> =>
  figureOf(startNode(["-e", `setTimeout(() => ${RESIDENT}, 1000)`]));

export const idleMemory = (): Promise<number> =>
  withDataflow(chain(0, { path: "dataflows/nodes/once.ts" }, { path: "dataflows/nodes/idle.ts" }), headrace);

/** The percentage of a core that `run`, its brokers and three nodes take while no message flows. */
export function idleLoad(): Promise<number> {
  const path = "dataflows/nodes/relay.ts";
  const first = { path, inputs: { tick: "headrace/timer/secs/3600" } };
  return withDataflow(chain(1, first, { path, outputs: ["out"] }), async (file) => {
    const run = startNode([distFile("cli.js"), "run", file]);
    await sleep(SETTLE_MS);
    const before = processorTimeOf(String(run.child.pid));
    await sleep(IDLE_MS);
    const used = processorTimeOf(String(run.child.pid)) - before;
    run.child.kill("SIGINT");
    await run.exited;
    if (used <= 0) throw new Error("The idle dataflow ended early, or this kernel has no schedstat.");
    return (100 * used) / IDLE_MS;
  });
}

/** Milliseconds from the launch until it prints a line. */
async function timeToLine(args: string[], line: RegExp): Promise<number> {
  const start = performance.now();
  const process = startNode(args);
  await awaitOutput(process, line);
  const time = performance.now() - start;
  await process.exited;
  return time;
}

export const emptyStart = (): Promise<number> => timeToLine(["-e", "console.log('begun')"], /begun/);

export const runStart = (): Promise<number> =>
  withDataflow(chain(1, { path: "dataflows/nodes/once.ts" }, { path: "dataflows/nodes/idle.ts" }), (file) =>
    timeToLine([distFile("cli.js"), "run", file], /first message/),
  );

/** Microseconds for each message on each edge, in a chain with this many nodes. */
export async function hopCost(nodes: number, messages: number): Promise<number> {
  const flow = chain(nodes - 2, { path: "dataflows/nodes/flood.ts" }, { path: "dataflows/nodes/drain.ts" });
  const rate = await withDataflow(flow, (file) => headrace(file, { BENCH_MESSAGES: String(messages) }));
  return 1e6 / rate / (nodes - 1);
}

/** Megabytes of all processes, in the third minute and in the tenth, under a steady flow of small and large messages. */
export function soak(): Promise<{ early: number; late: number }> {
  const first = { path: "dataflows/nodes/steady.ts", inputs: { tick: "headrace/timer/millis/10" } };
  return withDataflow(
    chain(1, first, { path: "dataflows/nodes/relay.ts", outputs: ["out"] }),
    async (file) => {
      const run = startNode([distFile("cli.js"), "run", file, "--stop-after", `${SOAK_SECONDS + 5}s`]);
      const finished = awaitOutput(run, /stopped/i, (SOAK_SECONDS + 60) * 1000);
      const samples: number[] = [];
      for (const began = performance.now(); samples.length < SOAK_SECONDS; ) {
        await Promise.race([
          sleep(Math.max(0, began + 1000 * (samples.length + 1) - performance.now())),
          finished.then(() => Promise.reject(new Error("The soak ended early."))),
        ]);
        samples.push(memoryOf(String(run.child.pid)));
      }
      await run.exited;
      return { early: median(samples.slice(120, 180)), late: median(samples.slice(-60)) };
    },
  );
}
