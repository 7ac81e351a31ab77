import { describe, expect, test } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import { edgesOf } from "../../graph/edges.ts";
import { emptyReadings } from "../../mesh/protocol/readings.ts";
import { readingsSchema } from "../../mesh/protocol/readings-schema.ts";
import { edgeKey, readerKey, streamKey } from "../../mesh/protocol/subjects.ts";
import { bandOf, emptyHistogram, recordIn } from "../../mesh/telemetry/histogram.ts";
import { edgeId, STAGES } from "../../mesh/telemetry/journey.ts";
import { historyAfter } from "../model/reading-history.ts";
import { latencyReportOf } from "./report.ts";

/** `wiring` gives each node the node that it reads. Each has a machine of its own. */
function dataflowOf(wiring: Record<string, string | null>, keys = {}) {
  const { graph } = compile({
    nodes: Object.entries(wiring).map(([id, from]) => ({
      id,
      path: "node.ts",
      outputs: ["out"],
      ...(from && { inputs: { in: `${from}/out` } }),
      ...keys[id],
    })),
  });
  const edges = new Map(edgesOf(graph).map((edge) => [edgeKey(edge.to.node, edge.to.input.id), edge]));
  const replicas = graph.nodes.map(({ id }) => ({ node: id, machine: id, restarts: 0 }));
  const dataflow = { record: { state: "running", replicas }, graph, edges, attempts: new Map() };
  const idOf = (node) => edgeId({ from: { node: wiring[node], output: "out" }, to: { node, input: "in" } });

  /** Each of `messages` is a count, and the milliseconds of those messages in each stage, by consumer. */
  function pathsOf(messages) {
    const path = { latency: emptyHistogram(), maxMs: 0, bands: {} };
    for (const [count, hops] of messages) {
      const ms = Object.values(hops)
        .flatMap(Object.values)
        .reduce((a, b) => a + b);
      for (let n = 0; n < count; n++) {
        const index = bandOf(recordIn(path.latency, ms));
        path.maxMs = Math.max(path.maxMs, ms);
        path.bands[index] ??= { count: 0, totalMs: 0, stages: {} };
        const band = path.bands[index];
        Object.assign(band, { count: band.count + 1, totalMs: band.totalMs + ms });
        for (const [node, times] of Object.entries(hops))
          band.stages[idOf(node)] = STAGES.map(
            (stage, at) => (band.stages[idOf(node)]?.[at] ?? 0) + (times[stage] ?? 0),
          );
      }
    }
    return { [idOf(Object.keys(messages[0][1])[0])]: path };
  }

  /** Adds an attempt of 1,000 calls. `held` is for how long it has waited for each consumer. */
  function attempt(
    node,
    { meanMs = 0.1, maxMs = meanMs, idleMs = 0, held = {}, messages, epoch = 1, ...rest } = {},
  ) {
    const handler = { calls: 1000, totalMs: 999 * meanMs + maxMs, maxMs };
    const input = { bytes: 0, latency: emptyHistogram(), missedDeadlines: 0, idleMs, handler, ...rest };
    const readings = readingsSchema.parse({
      ...emptyReadings(),
      inputs: { [readerKey(node, "in", 0)]: { ...input, paths: messages && pathsOf(messages) } },
      heldMs: Object.fromEntries(
        Object.entries(held).map(([to, ms]) => [streamKey(readerKey(to, "in", 0), 0, 1), ms]),
      ),
    });
    const history = historyAfter(undefined, { node, replica: 0, epoch, state: "running", readings }, 0, true);
    dataflow.attempts.set(`${node}.${epoch}`, history);
    return history.totals;
  }
  return { attempt, record: dataflow.record, report: () => latencyReportOf(dataflow) };
}

const CHAIN = { read: null, embed: "read", write: "embed" };

test("attempts add up, no quantile exceeds the maximum, and typical and slow messages have their own shares", () => {
  const { attempt, report } = dataflowOf(CHAIN);
  attempt("write", { messages: [[980, { embed: { handler: 3 }, write: { transit: 1 } }]] });
  attempt("write", { epoch: 2, messages: [[20, { embed: { queue: 88.2 }, write: { handler: 9.8 } }]] });
  const [path] = report().paths;
  expect(path).toMatchObject({ from: "read", to: "write", count: 1000, p99Ms: 98, maxMs: 98 });
  expect(path.hops).toMatchObject([
    { to: "embed/in", typical: { handler: expect.closeTo(0.75) }, slow: { queue: expect.closeTo(0.9) } },
    { to: "write/in", typical: { transit: expect.closeTo(0.25) }, slow: { handler: expect.closeTo(0.1) } },
  ]);
});

describe("the cause", () => {
  function causeWhen(times, embed, others = {}, keys = {}) {
    const { attempt, report } = dataflowOf({ ...CHAIN, side: "embed" }, keys);
    attempt("embed", embed);
    attempt("side", others.side);
    attempt("write", { ...others.write, messages: [[1000, { embed: times, write: { handler: 1 } }]] });
    return report().summary;
  }
  const busy = { meanMs: 20 };

  test("of a queue at a busy node", () => {
    expect(causeWhen({ queue: 82, handler: 17 }, busy)).toBe(
      "82% of p99 is the queue of embed: add replicas, or batch.",
    );
  });

  test.each([
    [
      "a wait for credit",
      { credit: 99 },
      busy,
      "the wait of read for credit from embed: add replicas of embed",
    ],
    ["a blocked event loop", { transit: 400 }, busy, "which is too busy to read: add replicas of embed"],
    [
      "a stall",
      { queue: 400 },
      { maxMs: 500, idleMs: 9000 },
      "a rare stall in the handler of embed (up to 500ms",
    ],
    ["a busy node that was slow once", { queue: 400 }, { ...busy, maxMs: 500 }, "embed: add replicas"],
    ["batches that fill", { queue: 400 }, { batches: { count: 1, items: 1 } }, 'shorten the "wait"'],
    ["a queue at an idle node", { queue: 4000 }, { idleMs: 9000 }, "the handler of embed is quick"],
    ["a slow handler", { handler: 20 }, busy, "the handler of embed: make it faster."],
    ["a handler that stalls", { handler: 400 }, { maxMs: 500 }, "stalls now and then (up to 500ms)"],
    ["the network", { transit: 50 }, { meanMs: 30, idleMs: 90_000 }, "put both on one machine"],
  ])("of %s", (_, times, embed, words) => {
    expect(causeWhen(times, embed)).toContain(words);
  });

  test.each(["credit", "queue", "handler"])(
    "of time in %s is a node off the path that holds it back",
    (stage) => {
      expect(causeWhen({ [stage]: 400 }, { held: { side: 20_000, write: 5 } }, { side: busy })).toContain(
        "which side holds back: add replicas of side, or batch.",
      );
    },
  );

  test("of a queue can be a stall further down", () => {
    const write = { maxMs: 500, idleMs: 9000 };
    expect(causeWhen({ queue: 400 }, { meanMs: 5, idleMs: 9000, held: { write: 400 } }, { write })).toContain(
      "which write holds back, behind a rare stall in the handler of write",
    );
  });

  test("of transit from a durable node is its commit", () => {
    expect(causeWhen({ transit: 50 }, { idleMs: 9000 }, {}, { read: { durable: true } })).toContain(
      "commits of read",
    );
  });

  test("is not called that of p99 if a few messages beyond p99 decide it", () => {
    const { attempt, report } = dataflowOf({ read: null, write: "read" });
    const messages = [
      [999, { write: { transit: 1 } }],
      [1, { write: { handler: 900 } }],
    ];
    attempt("write", { maxMs: 900, messages });
    expect(report().summary).toMatch(
      /^99% of the time of the slowest 1% is the handler of write, which stalls/,
    );
  });
});

test.each([
  [{ alone: null }, "running", "no node reads"],
  [{ ping: "pong", pong: "ping" }, "running", "as in a cycle"],
  [CHAIN, "running", "no path yet"],
  [CHAIN, "stopped", "no last node finished"],
])("%j, %s, has no path, and the report says why", (wiring, state, words) => {
  const { record, report } = dataflowOf(wiring);
  record.state = state;
  expect(report()).toEqual({ paths: [], summary: expect.stringContaining(words) });
});

test("the totals of a path of ten hops, with latencies from 0.1 ms to a minute, take under 48 KiB", () => {
  const ids = Array.from({ length: 11 }, (_, n) => `n${n}`);
  const { attempt } = dataflowOf(Object.fromEntries(ids.map((id, n) => [id, ids[n - 1] ?? null])));
  const messages = Array.from({ length: 700 }, (_, step) => {
    const ms = 0.0025 * 1.02 ** step;
    const times = Object.fromEntries(STAGES.map((stage) => [stage, ms]));
    return [1, Object.fromEntries(ids.slice(1).map((id) => [id, times]))];
  });
  expect(JSON.stringify(attempt("n10", { messages })).length).toBeLessThan(48 * 1024);
});
