import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { headrace, shared, startCluster } from "../harness/index.ts";

const PATIENCE = { timeout: 30_000, interval: 200 };

const pair = () => flow({ source: counter(5), sink: checker("source/out") });

function get(cluster, path: string, token = cluster.token) {
  return fetch(`http://${cluster.address}${path}`, { headers: { authorization: `Bearer ${token}` } });
}

describe("with no collector", () => {
  const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
  const statusOf = ({ name }: Flow) => cluster().client.status(name);
  const reasonOf = async (running: Flow) => (await statusOf(running)).bottleneck?.reason ?? "";

  test("a slow middle node is named, and its edge shows the queueing", async () => {
    const running = await Flow.start(
      cluster(),
      flow({
        source: { on: "a", ...counter(1e9) },
        slow: {
          on: "b",
          ...checker(
            { source: "source/out", queue_size: 20, queue_policy: "backpressure" },
            'await sleep(20); await node.send("out", event.value);',
          ),
          outputs: ["out"],
        },
        sink: { on: "a", ...checker("slow/out") },
      }),
    );
    const hints = async () =>
      (await cluster().cli(["logs", running.name, "source"])).stdout.match(/has waited.*/g);
    await expect
      .poll(async () => (await statusOf(running)).edges[1].delivered, PATIENCE)
      .toBeGreaterThan(320);
    await expect.poll(hints, PATIENCE).toEqual([expect.stringContaining('"slow/in"')]);

    const { bottleneck, edges, nodes } = await statusOf(running);
    expect(bottleneck).toMatchObject({ node: "slow", edge: { from: "source/out", to: "slow/in" } });
    // At least half of the queue is ahead of each message.
    expect(Math.min(edges[0].p50Ms, edges[0].recent.p50Ms)).toBeGreaterThan(10 * 20);
    expect(edges[1].p50Ms).toBeLessThan(edges[0].p50Ms);
    expect(edges[0].rate).toBeGreaterThan(0);
    expect(nodes.find(({ id }) => id === "source").heldBack).toBeGreaterThan(0.5);

    for (const command of [
      ["status", running.name],
      ["top", "--once"],
    ])
      expect((await cluster().cli(command)).stdout).toMatch(/Bottleneck: Node "slow" is busy.*CPU.*P99/s);
    expect(JSON.parse((await cluster().cli(["top", "--json"])).stdout)).toMatchObject([
      { name: running.name },
    ]);
    expect(await (await get(cluster(), "/metrics")).text()).toContain(
      `headrace_node_bottleneck{dataflow="${running.name}",node="slow",replica="0",machine="b"} 1\n`,
    );
    expect(await running.stop("--grace", "1s")).toMatchObject({ bottleneck: null });
  });

  test.each([
    ["blocks", "block(60_000);", /"sink" has blocked its event loop/],
    ["is slow", "await sleep(100);", /"sink" is busy .* "sink\/in" drops/],
  ])("a node that %s behind drop_oldest is named", async (_, work, reason) => {
    const running = await Flow.start(
      cluster(),
      flow({
        source: {
          outputs: ["out"],
          code: 'while (!node.signal.aborted) { await node.send("out", 1); await sleep(5); }',
        },
        sink: {
          inputs: { in: { source: "source/out", queue_size: 1 } },
          code: `for await (const event of node) { ${work} }`,
        },
      }),
    );
    await expect.poll(() => reasonOf(running), PATIENCE).toMatch(reason);
    await running.stop("--grace", "0s");
  });

  test("a node's CPU and memory include its children's", async () => {
    const child = "globalThis.kept = Buffer.alloc(300 * 2 ** 20, 1); for (;;);";
    const code = `(await import("node:child_process")).spawn(process.execPath, ["-e", "${child}"]);`;
    const running = await Flow.start(cluster(), flow({ parent: { code } }));
    const usage = async () => (await statusOf(running)).nodes[0];
    await expect
      .poll(usage, PATIENCE)
      .toSatisfy(({ memory, cpu, cpuMs }) => memory > 300 * 2 ** 20 && cpu > 0 && cpuMs > 1500);
    await running.stop("--grace", "0s");
  });

  test("/metrics needs the token, and /healthz does not", async () => {
    expect((await get(cluster(), "/metrics", "wrong")).status).toBe(401);
    expect((await get(cluster(), "/healthz", "wrong")).status).toBe(200);
  });
});

test("machines shows a clock that is off", async () => {
  const skew = "const now = Date.now; Date.now = () => now() + 2000;";
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(skew)}` };
  const cluster = await startCluster({ machines: { ahead: { env } } });
  const error = async () => Math.abs((await cluster.client.machines())[0].clockOffsetMs - 2000);
  await expect.poll(error, PATIENCE).toBeLessThan(40);
  expect((await cluster.cli(["machines"])).stdout).toMatch(/CLOCK.*\+2s/s);
});

test("totals and histograms outlive the dataflow and the coordinator", async () => {
  const cluster = await startCluster();
  const source = {
    outputs: ["out", "__proto__"],
    code: `${counter(50).code} await node.send("__proto__", 1);`,
  };
  const done = await Flow.finish(cluster, flow({ source, sink: checker("source/out") }));
  const before = await done.status();
  expect(before.outputs).toMatchObject([{ messages: 50 }, { id: "source/__proto__", messages: 1 }]);
  expect(before.edges).toMatchObject([
    { bytes: before.outputs[0].bytes, p99Ms: expect.any(Number), queued: 0, rate: 0 },
  ]);
  await cluster.restartCoordinator("SIGKILL");
  expect(await done.status()).toEqual(before);
  expect(await (await get(cluster, "/metrics")).text()).toContain(
    `headrace_edge_latency_seconds_count{dataflow="${done.name}",from="source/out",to="sink/in"} 50\n`,
  );
});

describe("OTLP", () => {
  /** Answers exports of metrics with `status`, and those of traces with `traceStatus`. */
  async function collector(status: number, traceStatus = 200) {
    const exports = [];
    const server = createServer(async (request, response) => {
      const body = await text(request);
      if (request.url === "/v1/metrics") exports.push(JSON.parse(body).resourceMetrics[0]);
      response.writeHead(request.url === "/v1/metrics" ? status : traceStatus).end("{}");
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    const endpoint = `http://127.0.0.1:${server.address().port}`;
    return {
      exports,
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" },
    };
  }

  test("a run's last export has its final figures", async () => {
    const { exports, env } = await collector(200);
    expect(await headrace(["run", pair()], { env })).toMatchObject({ code: 0 });
    const { metrics } = exports.at(-1).scopeMetrics[0];
    const named = (wanted) => metrics.find(({ name }) => name === wanted);
    expect(named("headrace.edge.delivered").sum.dataPoints).toMatchObject([{ asDouble: 5 }]);
    const [{ bucketCounts, explicitBounds }] = named("headrace.edge.latency").histogram.dataPoints;
    expect(bucketCounts).toHaveLength(explicitBounds.length + 1);
    expect(bucketCounts.reduce((sum, count) => sum + count)).toBe(5);
  });

  test("a collector that takes only traces is asked once, in silence", async () => {
    const { exports, env } = await collector(404);
    const cluster = await startCluster({ env: { ...env, OTEL_METRIC_EXPORT_INTERVAL: "50" } });
    await expect.poll(() => exports.length, PATIENCE).toBe(1);
    await Flow.finish(cluster, pair());
    await cluster.coordinator.stop();
    expect(cluster.coordinator.output).not.toContain("metrics");
    expect(exports).toHaveLength(1);
  });

  test("metrics that were asked for by name give one warning, and dropped spans another", async () => {
    const { exports, env } = await collector(404, 400);
    const cluster = await startCluster({
      env: { ...env, OTEL_METRICS_EXPORTER: "otlp", OTEL_METRIC_EXPORT_INTERVAL: "50" },
    });
    const { droppedSpans, warnings } = await (await Flow.finish(cluster, pair())).status();
    expect(warnings).toEqual([expect.stringContaining(`${droppedSpans} spans were dropped`)]);
    await expect.poll(() => exports.length, PATIENCE).toBeGreaterThan(2);
    expect(await cluster.coordinator.stop()).toMatchObject({ code: 0 });
    expect(cluster.coordinator.output.match(/cannot export metrics/g)).toHaveLength(1);
  });
});
