/** Messages that were not sampled are traced whole all the same, if they turn out slow, late or failed. */
import { describe, expect, test } from "vitest";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { criticalPath } from "../harness/critical-path.ts";
import { checker, counter, Flow, flow, operatorFlow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { needsJaeger, type StoredSpan, startJaeger } from "../harness/jaeger.ts";

const available = needsJaeger();
const peers = shared(async () => {
  if (!available) return undefined;
  const jaeger = await startJaeger();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http };
  return {
    jaeger,
    cluster: await startCluster({ coordinator: { env }, machines: { a: [], b: [] }, env: activated }),
  };
});

const STALLS = [2000, 4100, 6200, 8300, 11_999];
const relay = (source: string | object, work: string) => ({
  ...checker(source, `${work}; await node.send("out", event.value);`),
  outputs: ["out"],
});

/** The trace of the source's message that has this value, which is one less than its number on the edge. */
function traceOf(spans: StoredSpan[], source: string, value: number): StoredSpan[] {
  const { traceId } =
    spans.find(
      ({ name, attributes }) =>
        name === `process ${source}/out` && Number(attributes["headrace.seq"]) === value + 1,
    ) ?? {};
  return spans.filter((span) => span.traceId === traceId);
}

/** Its spans are connected, and there are all six for each of its hops. */
function expectWhole(trace: StoredSpan[], hops: number): void {
  const ids = new Set(trace.map(({ spanId }) => spanId));
  expect(trace).toHaveLength(6 * hops);
  expect(trace.filter(({ parentId }) => !ids.has(parentId))).toHaveLength(1);
  expect(criticalPath(trace).coverage).toBeGreaterThan(0.99);
}

test("five stalls among 12,000 messages are traced on both machines, and few of the rest", async () => {
  const stall = `if (${JSON.stringify(STALLS)}.includes(event.value)) await sleep(250)`;
  await Flow.finish(
    peers().cluster,
    flow({
      many: { on: "a", ...counter(12_000) },
      stalls: { on: "b", ...relay("many/out", stall) },
      last: { on: "a", ...checker("stalls/out") },
    }),
  );
  const spans = await peers().jaeger.through("many");
  for (const value of STALLS) {
    const trace = traceOf(spans, "many", value);
    expectWhole(trace, 2);
    expect(criticalPath(trace).times["stalls: process many/out"]).toBeGreaterThan(245);
  }
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBeLessThan(3000);
  expect(spans.some(({ attributes }) => attributes["headrace.kept"] === "slow handler")).toBe(true);
});

test("a failed record and a crash are traced, with durable nodes and replicas", async () => {
  const running = await Flow.start(
    peers().cluster,
    operatorFlow({
      mixed: { on: "a", durable: true, ...counter(3000) },
      picky: {
        on: "b",
        replicas: 2,
        inputs: { in: "mixed/out" },
        outputs: ["out", "error"],
        op: 'vertex({ process(n) { if (n === 1500) throw new Error("bad"); return n === 2999 ? n : undefined; } })',
      },
      errors: { on: "a", inputs: { in: "picky/error" }, op: "sink({ process() {} })" },
      thrower: {
        on: "a",
        inputs: { in: "picky/out" },
        op: 'sink({ process() { throw new Error("last"); } })',
      },
    }),
  );
  expect(await running.ended()).toMatchObject({ state: "failed" });
  const rejected = await peers().jaeger.through("errors");
  expectWhole(rejected, 2);
  const crashed = await peers().jaeger.through("thrower");
  expectWhole(crashed, 2);
  expect(crashed.find(({ name }) => name === "process picky/out").status.message).toContain("last");
});

test("the result of many messages, of which one was sampled, is traced from its source", async () => {
  const sum = { ...checker("parts/out", 'if (count === 2000) await node.send("out", 0);'), outputs: ["out"] };
  await Flow.finish(
    peers().cluster,
    flow({ parts: { on: "a", ...counter(2000) }, sum: { on: "b", ...sum }, total: checker("sum/out") }),
  );
  const trace = await peers().jaeger.through("total");
  expectWhole(trace, 2);
  expect(trace.find(({ name }) => name === "send sum/out").links).toHaveLength(128);
});

test.each([
  ["deadline", { deadline: "1ms" }, {}],
  ["budget", {}, { latency_budget: "1ms" }],
])("messages that miss a %s are traced, at a bounded rate", async (reason, ofNode, ofInput) => {
  // The handler is always as slow, so it is never an outlier.
  const late = { on: "b", ...ofNode, ...checker({ source: `${reason}/out`, ...ofInput }, "await sleep(2);") };
  await Flow.finish(peers().cluster, flow({ [reason]: { on: "a", ...counter(800) }, late }));
  const spans = await peers().jaeger.through(reason);
  const kept = spans.filter(
    ({ parentId, attributes }) => !parentId && attributes["headrace.kept"] === reason,
  );
  const seconds = (spans.at(-1).end - spans[0].start) / 1000;
  expect(kept.length).toBeGreaterThan(25);
  expect(kept.length).toBeLessThanOrEqual(52 + 5 * seconds);
  for (const { traceId } of kept)
    expectWhole(
      spans.filter((span) => span.traceId === traceId),
      1,
    );
});

test("an explicit sampler is obeyed, also by the nodes after the one that has it", async () => {
  await Flow.finish(
    peers().cluster,
    flow({
      quiet: { ...counter(500), env: { OTEL_TRACES_SAMPLER: "always_off" } },
      unseen: checker("quiet/out", "if (event.value === 400) await sleep(250);"),
    }),
  );
  expect(await peers().jaeger.through("unseen")).toEqual([]);
});

describe("in Python", () => {
  needsPython();

  test("a stall is blamed on its own message, among others that were taken without a call", async () => {
    const stalls = [1500, 2100, 2999];
    const program = `import time
from headrace import Node
for event in Node():
    if event.type == "input" and event.value in ${JSON.stringify(stalls)}:
        time.sleep(0.25)`;
    const nodes = {
      flood: { on: "a", ...counter(3000) },
      snake: { on: "b", path: "snake.py", inputs: { in: "flood/out" } },
    };
    await Flow.finish(peers().cluster, flow(nodes, {}, { "snake.py": program }));
    const spans = await peers().jaeger.through("flood");
    for (const value of stalls) {
      const trace = traceOf(spans, "flood", value);
      expectWhole(trace, 1);
      expect(criticalPath(trace).times["snake: process flood/out"]).toBeGreaterThan(200);
    }
  });
});
