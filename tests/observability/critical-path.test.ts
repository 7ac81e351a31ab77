/** For each shape of dataflow, the critical path of a trace that is read back from Jaeger gives the slow part its time. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { criticalPath } from "../harness/critical-path.ts";
import { checker, counter, Flow, flow, type Nodes, operatorFlow } from "../harness/flows.ts";
import { project, shared, startCluster } from "../harness/index.ts";
import { needsJaeger, type StoredSpan, startJaeger } from "../harness/jaeger.ts";

const SLOW_MS = 300;
/** Timers may fire a little early. */
const NEARLY_SLOW_MS = 295;
const slowly = `await sleep(${SLOW_MS})`;

const available = needsJaeger();
const peers = shared(async () => {
  if (!available) return undefined;
  const jaeger = await startJaeger();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http };
  return {
    jaeger,
    cluster: await startCluster({ coordinator: { env }, machines: { a: [], b: [], doomed: [] } }),
  };
});

const relay = (source: string | object, before = "", after = "") => ({
  inputs: { in: source },
  outputs: ["out"],
  code: `for await (const event of node) {
    if (event.type !== "input") continue;
    ${before}; await node.send("out", event.value); ${after};
  }`,
});
const taker = (source: string | object, work = "") => ({
  inputs: { in: source },
  code: `for await (const event of node) if (event.type === "input") { ${work}; }`,
});

/** The traces that pass through a node, oldest first. */
async function tracesThrough(node: string): Promise<StoredSpan[][]> {
  const spans = await peers().jaeger.through(node);
  const ids = [...new Set(spans.map(({ traceId }) => traceId))];
  return ids.map((id) => spans.filter(({ traceId }) => traceId === id));
}

/** The times on the critical path of each trace through a node. Each must be whole, and be covered by its path. */
async function pathsThrough(node: string): Promise<Record<string, number>[]> {
  return (await tracesThrough(node)).map((spans) => {
    const ids = new Set(spans.map(({ spanId }) => spanId));
    expect(spans.filter(({ parentId }) => !ids.has(parentId))).toEqual([
      spans.find(({ parentId }) => !parentId),
    ]);
    const { coverage, times } = criticalPath(spans);
    expect(coverage).toBeGreaterThan(0.99);
    return times;
  });
}

async function pathsOf(node: string, nodes: Nodes, write = flow): Promise<Record<string, number>[]> {
  await Flow.finish(peers().cluster, write(nodes));
  const spans = await peers().jaeger.through(node);
  expect(spans.filter(({ attributes }) => attributes["headrace.incomplete"])).toEqual([]);
  return pathsThrough(node);
}

test("a chain's path runs through the credit, the queue and the handler, and each span keeps its own time", async () => {
  const paths = await pathsOf("chain", {
    chain: { on: "a", ...counter(4) },
    slow: { on: "b", ...relay({ source: "chain/out", queue_size: 2, queue_policy: "backpressure" }, slowly) },
    end: { on: "a", ...checker("slow/out") },
  });
  expect(paths).toHaveLength(4);
  for (const times of paths) expect(times["slow: process chain/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  expect(paths[3]["chain: wait for credit"]).toBeGreaterThan(SLOW_MS / 3);
  expect(paths[3]["slow: queue chain/out"]).toBeGreaterThan(SLOW_MS / 3);
  expect(paths[3]["slow: transit chain/out"]).toBeGreaterThan(0);
  const root = (await tracesThrough("chain"))[0].find(({ parentId }) => !parentId);
  expect(root.end - root.start).toBeGreaterThan(NEARLY_SLOW_MS);
  expect(Number(root.attributes["headrace.own_duration_ms"])).toBeLessThan(
    root.end - root.start - NEARLY_SLOW_MS,
  );
});

test("what waits behind a handler that blocks is in the queue, and not in transit", async () => {
  const paths = await pathsOf("steady", {
    steady: {
      outputs: ["out"],
      code: 'await node.send("out", 0); await sleep(300); await node.send("out", 1);',
    },
    blocker: checker("steady/out", "if (count === 1) block(1500);"),
  });
  expect(paths[1]["blocker: queue steady/out"]).toBeGreaterThan(SLOW_MS);
});

test("of a fan-out it takes the branch that ends last, and a side branch takes no time from a handler", async () => {
  const [times] = await pathsOf("fan", {
    fan: { on: "a", ...counter(1) },
    quick: { on: "b", ...checker("fan/out") },
    fork: {
      on: "b",
      ...relay("fan/out", `await node.send("side", 0); ${slowly}; ${slowly}`),
      outputs: ["out", "side"],
    },
    side: { on: "a", ...checker("fork/side", "await sleep(100)") },
    late: { on: "a", ...relay("fork/out", "", `${slowly}; ${slowly}`) },
    last: { on: "b", ...checker("late/out", "await sleep(100)") },
  });
  expect(times["fork: process fan/out"]).toBeGreaterThan(2 * NEARLY_SLOW_MS);
  expect(times["late: process fork/out"] + times["late: send late/out"]).toBeGreaterThan(2 * NEARLY_SLOW_MS);
  for (const name of ["quick: process fan/out", "side: process fork/side", "last: process late/out"])
    expect(times[name] ?? 0, name).toBeLessThan(90);
});

test("a join goes on from the input that came last", async () => {
  const [times] = await pathsOf("both", {
    both: { on: "a", ...counter(1) },
    tardy: { on: "b", ...relay("both/out", slowly) },
    joiner: {
      on: "a",
      inputs: { left: "both/out", right: "tardy/out" },
      outputs: ["out"],
      code: 'let seen = 0; for await (const { type } of node) if (type === "input" && ++seen === 2) await node.send("out", 0);',
    },
    joined: { on: "b", ...checker("joiner/out", slowly) },
  });
  expect(times["tardy: process both/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  expect(times["joined: process joiner/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
});

test("each message of a batch, and each concurrent call, is given the time that it took", async () => {
  const paths = await pathsOf(
    "items",
    {
      items: { on: "a", ...counter(8) },
      batched: {
        on: "b",
        inputs: { in: "items/out" },
        outputs: ["out"],
        op: `vertex({ batch: { size: 4, wait: 5000 }, async processBatch(all) { ${slowly}; return all; } })`,
      },
      calls: {
        on: "a",
        inputs: { in: "batched/out" },
        outputs: ["out"],
        op: `vertex({ concurrency: 8, async process(one) { ${slowly}; return one; } })`,
      },
      drain: { on: "b", ...taker("calls/out") },
    },
    operatorFlow,
  );
  expect(paths).toHaveLength(8);
  for (const times of paths) {
    expect(times["batched: process items/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
    expect(times["calls: process batched/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  }
});

test("a message that is divided among replicas takes as long as its slowest share", async () => {
  const [times] = await pathsOf("rows", {
    rows: {
      on: "a",
      outputs: ["out"],
      code: 'await node.send("out", Array.from({ length: 100 }, (_, key) => ({ key })));',
    },
    keyed: {
      on: "b",
      replicas: 3,
      ...taker({ source: "rows/out", partition_by: "key" }, `if (node.replica === 1) ${slowly}`),
    },
  });
  expect(times["keyed: process rows/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  const [spans] = await tracesThrough("rows");
  expect(spans.filter(({ name }) => name === "process rows/out")).toHaveLength(3);
});

test("each trace of a cycle covers its own hops", async () => {
  const paths = await pathsOf("ping", {
    ping: {
      on: "a",
      inputs: { in: "pong/out" },
      outputs: ["out"],
      code: `await node.send("out", 0);
        for await (const { value } of node) if (value < 20) await node.send("out", value + 1); else break;`,
    },
    pong: { on: "b", ...relay("ping/out", `if (event.value === 3 || event.value === 18) ${slowly}`) },
  });
  expect(paths).toHaveLength(2);
  for (const times of paths) expect(times["pong: process ping/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
});

test("a query's server is given the time until its reply, although it goes on after that", async () => {
  const [times] = await pathsOf("cue", {
    cue: { on: "a", ...counter(1) },
    asker: { on: "a", ...relay("cue/out", 'await node.query("look", 0)'), queries: { look: "server/look" } },
    server: {
      on: "b",
      queryables: ["look"],
      code: `for await (const event of node)
        if (event.type === "query") { ${slowly}; await event.reply(1); await sleep(100); }`,
    },
    shown: { on: "b", ...checker("asker/out", `${slowly}; ${slowly}`) },
  });
  const served = Object.keys(times).find((name) => name.startsWith("server: process"));
  expect(times[served]).toBeGreaterThan(NEARLY_SLOW_MS);
  expect(times["shown: process asker/out"]).toBeGreaterThan(2 * NEARLY_SLOW_MS);
});

test("a message that crashes its node is followed into the next attempt", async () => {
  const crashOnce = `const { existsSync, writeFileSync } = await import("node:fs");
    if (!existsSync("crashed")) { writeFileSync("crashed", ""); throw new Error("once"); } ${slowly}`;
  const [times] = await pathsOf("twice", {
    twice: { on: "a", ...counter(1) },
    fragile: { on: "b", restart_policy: "on-failure", ...relay("twice/out", crashOnce) },
    after: { on: "a", ...checker("fragile/out") },
  });
  expect(times["fragile: process twice/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  const [spans] = await tracesThrough("twice");
  const tries = spans.filter(({ name }) => name === "process twice/out");
  expect(tries.map(({ status }) => status.message)).toEqual(["once", undefined]);
});

test("a task is given all of its tries", async () => {
  const code = `let tries = 0;
    export const flaky = () => { if (++tries === 1) throw new Error("once"); return 1; };
    export default () => 2;`;
  const tasks = [
    { name: "flaky", path: "tasks.ts#flaky", tries: 2, backoff: `${SLOW_MS}ms`, deploy: { machine: "b" } },
    { name: "target", path: "tasks.ts", deps: ["flaky"], deploy: { machine: "a" } },
  ];
  const folder = project({ "flow.yml": { target: "target", tasks }, "tasks.ts": code });
  await Flow.finish(peers().cluster, join(folder, "flow.yml"));
  const [times] = await pathsThrough("flaky");
  expect(times["flaky: step flaky"]).toBeGreaterThan(NEARLY_SLOW_MS);
});

test("a node that crashes for good is given its time", async () => {
  const file = flow({
    fatal: { on: "a", ...counter(1) },
    thrower: { on: "b", ...taker("fatal/out", `${slowly}; throw new Error("no")`) },
  });
  expect(await (await Flow.start(peers().cluster, file)).ended()).toMatchObject({ state: "failed" });
  const [times] = await pathsThrough("fatal");
  expect(times["thrower: process fatal/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
});

test("a journey whose machine dies is exported as far as it got", async () => {
  const { cluster } = peers();
  const running = await Flow.start(
    cluster,
    flow({
      lost: { on: "a", ...counter(1) },
      before: { on: "b", ...relay("lost/out", slowly) },
      stuck: { on: "doomed", ...taker("before/out", 'say("taken"); await sleep(600_000)') },
    }),
  );
  await expect.poll(() => running.said("stuck")).toEqual(["taken"]);
  await cluster.daemons.doomed.stop("SIGKILL");
  expect(await running.ended()).toMatchObject({ state: "failed" });
  const [spans] = await tracesThrough("lost");
  expect(criticalPath(spans).times["before: process lost/out"]).toBeGreaterThan(NEARLY_SLOW_MS);
  expect(spans.find(({ name }) => name === "send before/out").attributes["headrace.incomplete"]).toBe(true);
});
