import { expect, test } from "vitest";
import { emptyReadings } from "../../mesh/protocol/readings.ts";
import { attemptKey, historyAfter, type ReadingHistory } from "../model/reading-history.ts";
import { bottleneckOf } from "./bottleneck.ts";
import { metricsOf } from "./catalog.ts";
import { exportPlanOf } from "./export.ts";
import { figuresOf } from "./figures.ts";
import { exposition } from "./prometheus.ts";

/** The bucket that ends at 1.024 ms. */
const BUCKET = 160;

/** Ten seconds of an attempt that takes 10 messages a second. `idle` and `held` are shares of its time. */
function attemptOf(node, { idle = 0, held = 0, silentFrom = 10, replica = 0, epoch = 1 }) {
  const next = { a: "b", b: "c" }[node];
  let history: ReadingHistory | undefined;
  for (let now = 1; now <= 10; now += 0.5) {
    const seconds = Math.min(now, silentFrom);
    const latency = { buckets: { [BUCKET]: seconds * 10 }, sumMs: seconds * 10 };
    const input = { bytes: seconds * 1000, latency, idleMs: seconds * 1000 * idle };
    const readings = {
      ...emptyReadings(),
      at: seconds * 1000,
      inputs: node === "a" ? {} : { [`${node}.in.${replica}`]: input },
      heldMs: next ? { [`${next}.in.0.0.1`]: seconds * 1000 * held } : {},
    };
    history = historyAfter(
      history,
      { dataflow: "", node, replica, epoch, state: "running", readings },
      now * 1000,
      true,
    );
  }
  return history;
}

/** a -> b -> c, with `backlog` messages on each edge. */
function chain(attempts, { backlog = 0, policy = "backpressure", name = "flow" } = {}) {
  const edge = (from, to) => [
    `${to}.in`,
    { from: { node: from, output: "out" }, to: { node: to, input: { id: "in", policy, queueSize: 4 } } },
  ];
  const counts = { sent: 100 + backlog, settled: 100, delivered: 100 };
  const latest = new Map(attempts.map(({ totals }) => [`${totals.node}/${totals.replica}`, totals]));
  const replicas = [...latest.values()].map((attempt) => ({
    ...attempt,
    state: "running",
    machine: "m",
    restarts: 0,
  }));
  return {
    record: {
      name,
      state: "running",
      replicas,
      retiring: [],
      streams: { "b.in.0.0.1": counts, "c.in.0.0.1": counts },
    },
    graph: { nodes: [{ id: "a", outputs: ["constructor"] }] },
    edges: new Map([edge("a", "b"), edge("b", "c")]),
    reports: new Map([["m", []]]),
    attempts: new Map(attempts.map((attempt) => [attemptKey(attempt.totals), attempt])),
  };
}

const trio = (a, b, c) => [attemptOf("a", a), attemptOf("b", b), attemptOf("c", c)];
const verdict = (attempts, options?) => bottleneckOf(figuresOf(chain(attempts, options)));

test("the slow node is named, and not those that it holds back", () => {
  expect(verdict(trio({ held: 1 }, { held: 0.7 }, {}), { backlog: 4 })).toMatchObject({
    node: "c",
    edge: { from: "b/out", to: "c/in" },
    reason: 'Node "c" is busy 100% of the time, and "b/out" waits for "c/in" 70% of the time.',
  });
});

test("a busy node that keeps up is no bottleneck, nor are messages on their way to an idle one", () => {
  expect(verdict(trio({}, {}, { idle: 1 }), { backlog: 1 })).toBeNull();
  expect(verdict(trio({}, { idle: 0.5 }, { idle: 1 }), { backlog: 50 })).toBeNull();
});

test("a node that has stopped reporting is named, even behind an input that holds nobody back", () => {
  const attempts = trio({}, { idle: 1, silentFrom: 8 }, { idle: 1 });
  expect(verdict(attempts, { backlog: 500, policy: "drop_oldest" }).reason).toBe(
    'Node "b" has blocked its event loop for 2s, and "b/in" has 4 messages queued.',
  );
  const [long] = figuresOf(chain(trio({}, { silentFrom: 3 }, {}))).edges;
  expect(long.status).toMatchObject({ rate: 0, recent: { p50Ms: null }, bytes: 3000 });
});

test("totals add up over replicas and attempts, and rates over those that still run", () => {
  const attempts = [attemptOf("b", {}), attemptOf("b", { epoch: 2 }), attemptOf("b", { replica: 1 })];
  const { edges, outputs } = figuresOf(chain([attemptOf("a", {}), ...attempts]));
  expect(edges[0].status).toMatchObject({ bytes: 30_000, rate: 20, bytesPerSecond: 2000 });
  expect(edges[0].latency.buckets).toEqual({ [BUCKET]: 300 });
  expect(outputs[0].status).toMatchObject({ messages: 0, rate: 0 });
});

const scrape = (...dataflows) =>
  exposition(
    metricsOf({ machines: new Map(), clockOffsets: new Map(), dataflows: new Map(dataflows.entries()) }),
  );

test("a name stays inside its label, and only its newest run has series", () => {
  const run = (backlog) => chain(trio({}, {}, {}), { name: 'a"\\\n', backlog });
  const text = scrape(run(1), run(2));
  const labels = String.raw`dataflow="a\"\\\n",from="a/out",to="b/in"`;
  expect(text).toContain(`headrace_edge_queued{${labels}} 2\n`);
  expect(text).not.toContain(`headrace_edge_queued{${labels}} 1\n`);
  expect(text).toContain(`headrace_edge_latency_seconds_bucket{${labels},le="0.001"} 0\n`);
  expect(text).toContain(`headrace_edge_latency_seconds_bucket{${labels},le="0.0025"} 100\n`);
});

test("after a restart, counters are left out until every machine has reported", () => {
  expect(scrape({ ...chain(trio({}, {}, {})), reports: new Map() })).not.toContain("_total{");
});

test("counters go on while a replica waits for a lost machine", () => {
  const dataflow = chain(trio({}, {}, {}));
  Object.assign(dataflow.record.replicas[2], { state: "pending", hold: "placement", machine: "lost" });
  expect(scrape(dataflow)).toContain("_total{");
});

test("the variables decide whether metrics are exported", () => {
  const endpoint = { OTEL_EXPORTER_OTLP_ENDPOINT: "http://user:secret@host" };
  expect(exportPlanOf(endpoint)).toEqual({ collector: "http://host", byName: false, intervalMs: 60_000 });
  expect(exportPlanOf({ OTEL_METRICS_EXPORTER: "otlp" })).toMatchObject({ byName: true });
  expect(exportPlanOf({ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: "http://host" })).toBeUndefined();
  expect(exportPlanOf({ ...endpoint, OTEL_METRICS_EXPORTER: "none" })).toBeUndefined();
  expect(exportPlanOf({ ...endpoint, OTEL_SDK_DISABLED: "true" })).toBeUndefined();
});
