/** Traces that enter and leave Headrace, and what OpenTelemetry's libraries do inside a node. */
import { once } from "node:events";
import { cpSync } from "node:fs";
import { createServer, type IncomingHttpHeaders } from "node:http";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { headrace, project, shared, startCluster } from "../harness/index.ts";
import { needsJaeger, type StoredSpan, startJaeger } from "../harness/jaeger.ts";

const spanNamed = (spans: StoredSpan[], name: string) =>
  spans.find((span) => span.name === name) as StoredSpan;
const traceparentOf = ({ traceId, spanId }: StoredSpan) => `00-${traceId}-${spanId}-01`;
const installed = (name: string) => JSON.stringify(createRequire(import.meta.url).resolve(name));

/** An HTTP server that keeps the headers of each request. */
async function startService(answer = "") {
  const requests: IncomingHttpHeaders[] = [];
  const server = createServer((request, response) => {
    requests.push(request.headers);
    request.resume().on("end", () => response.setHeader("connection", "close").end(answer));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** A node that sends once, in a trace from elsewhere that has a `tracestate` and baggage. */
const caller = (traceId: string) => ({
  outputs: ["out"],
  before: 'import { context, propagation } from "@opentelemetry/api";',
  code: `
    const headers = { traceparent: "00-${traceId}-00f067aa0ba902b7-01", tracestate: "vendor=1", baggage: "user=caf%C3%A9" };
    await context.with(propagation.extract(context.active(), headers), () => node.send("out", 0));`,
});

describe("with Jaeger", () => {
  const available = needsJaeger();
  const peers = shared(async () => {
    if (!available) return undefined;
    const jaeger = await startJaeger();
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http, OTEL_SERVICE_NAME: "the-coordinator" };
    const cluster = await startCluster({ coordinator: { env }, machines: { a: [], b: { env: activated } } });
    return { jaeger, cluster };
  });
  const jaeger = () => peers().jaeger;
  const cluster = () => peers().cluster;

  test("a client's trace goes through the webhook, a node's own request and the http step", async () => {
    const service = await startService();
    const own = `
      import { context, propagation } from "@opentelemetry/api";
      import { component } from "headrace";
      export default component({ name: "own", async run() {
        await new Promise((resolve) => setTimeout(resolve, 5));
        const headers = {};
        propagation.inject(context.active(), headers);
        await fetch("${service.url}", { headers });
      } });`;
    const secret = "a secret of some length";
    const workflow = {
      durable: true,
      components: ["own.ts"],
      triggers: [{ id: "hook", use: "webhook", config: { listen: "127.0.0.1:0", secret, reply: true } }],
      steps: [
        { id: "first", use: "own" },
        { id: "second", use: "http", after: ["first"], with: { url: service.url } },
      ],
    };
    const running = await Flow.start(cluster(), join(project({ "w.yml": workflow, "own.ts": own }), "w.yml"));
    await expect.poll(() => running.lines("workflow", "log")).toHaveLength(1);
    const [url] = /http\S+/.exec((await running.lines("workflow", "log"))[0]);

    const { NodeSDK, api, tracing } = await import("@opentelemetry/sdk-node");
    const { OTLPTraceExporter } = await import("@opentelemetry/exporter-trace-otlp-proto");
    const exporter = new OTLPTraceExporter({ url: `${jaeger().endpoints.http}/v1/traces` });
    const spanProcessors = [new tracing.BatchSpanProcessor(exporter)];
    const sdk = new NodeSDK({
      serviceName: "client",
      spanProcessors,
      metricReaders: [],
      logRecordProcessors: [],
    });
    sdk.start();
    const request = api.trace.getTracer("client").startSpan("POST");
    const headers = { authorization: `Bearer ${secret}`, tracestate: "vendor=1", baggage: "user=7" };
    api.propagation.inject(api.trace.setSpan(api.ROOT_CONTEXT, request), headers);
    expect((await fetch(url, { method: "POST", headers })).status).toBe(200);
    request.end();
    await sdk.shutdown();
    await running.stop();

    const { traceId, spanId } = request.spanContext();
    const spans = await jaeger().trace(traceId);
    const ids = new Set(spans.map((span) => span.spanId));
    expect(spans.filter(({ parentId }) => !ids.has(parentId))).toMatchObject([{ node: "client" }]);
    expect(spanNamed(spans, "trigger hook")).toMatchObject({ parentId: spanId, traceState: "vendor=1" });
    expect(service.requests).toMatchObject(
      ["step first", "step second"].map((name) => ({
        traceparent: traceparentOf(spanNamed(spans, name)),
        tracestate: "vendor=1",
        baggage: "user=7",
      })),
    );
    const listed = JSON.parse((await cluster().cli(["trace", "list", running.name, "--json"])).stdout);
    expect(listed).toContainEqual(expect.objectContaining({ traceId, root: "trigger hook" }));
  });

  test("a span keeps its scope, status, state and links, and only a node's own env renames its service", async () => {
    const traceId = "1".repeat(32);
    const work = `
      const link = { context: { traceId: "2".repeat(32), spanId: "3".repeat(16), traceFlags: 1 }, attributes: { why: "retry" } };
      trace.getActiveSpan().addLink(link).setStatus({ code: 1 });
      trace.getTracer("shop", "2.1").startSpan("price", { links: [link] }).setStatus({ code: 1 }).end();`;
    const before = 'import { trace } from "@opentelemetry/api";';
    const env = { OTEL_SERVICE_NAME: "checkout" };
    await Flow.finish(
      cluster(),
      flow({ source: caller(traceId), sink: { ...checker("source/out", work), before, env } }),
    );
    const spans = await jaeger().trace(traceId);
    const kept = {
      node: "checkout",
      status: { code: 1 },
      traceState: "vendor=1",
      links: [{ spanId: "3".repeat(16), attributes: [{ key: "why", value: { stringValue: "retry" } }] }],
    };
    expect(spanNamed(spans, "price")).toMatchObject({ ...kept, scope: { name: "shop", version: "2.1" } });
    expect(spanNamed(spans, "process source/out")).toMatchObject({ ...kept, scope: { name: "headrace" } });
    expect(spanNamed(spans, "send source/out").node).toBe("source");
  });

  const instrumentation = `new (require(${installed("@opentelemetry/instrumentation-http")}).HttpInstrumentation)()`;
  test.each([
    ["alone", "4", `${instrumentation};`],
    [
      "for another copy of the API",
      "5",
      `const library = ${instrumentation};
      library.setTracerProvider(require("./node_modules/@opentelemetry/api").trace.getTracerProvider());`,
    ],
    [
      "with the author's own SDK",
      "6",
      `
      const { NodeSDK } = require(${installed("@opentelemetry/sdk-node")});
      const sdk = new NodeSDK({ instrumentations: [${instrumentation}], metricReaders: [], logRecordProcessors: [] });
      sdk.start();
      process.once("beforeExit", () => sdk.shutdown());`,
    ],
  ])("the HTTP instrumentation, loaded first %s, nests under the handler", async (_, digit, setUp) => {
    const [service, traceId] = [await startService(), digit.repeat(32)];
    const sink = `
      import "./instrument.cjs";
      import { get } from "node:http";
      import { Node } from "headrace";
      for await (const event of await Node.init())
        if (event.type === "input") await new Promise((done) => get("${service.url}", (answer) => answer.resume().on("end", done)));`;
    const nodes = { source: caller(traceId), sink: { path: "sink.ts", inputs: { in: "source/out" } } };
    const file = flow(nodes, {}, { "sink.ts": sink, "instrument.cjs": setUp });
    const api = join("node_modules", "@opentelemetry", "api");
    cpSync(join(packageRoot, api), join(dirname(file), api), { recursive: true });
    const { code, stderr } = await headrace(["run", file], {
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger().endpoints.http },
    });
    expect(code, stderr).toBe(0);
    const spans = await jaeger().trace(traceId);
    expect(spanNamed(spans, "GET")).toMatchObject({
      parentId: spanNamed(spans, "process source/out").spanId,
      scope: { name: "@opentelemetry/instrumentation-http" },
    });
    const traceparent = traceparentOf(spanNamed(spans, "GET"));
    expect(service.requests).toMatchObject([
      { traceparent, tracestate: "vendor=1", baggage: "user=caf%C3%A9" },
    ]);
  });

  describe("in Python", () => {
    needsPython();

    test("a library's request and the author's span nest under the handler, and a send carries both on", async () => {
      const [service, traceId] = [await startService(), "7".repeat(32)];
      const relay = `
import urllib.request
from opentelemetry import baggage, context, trace
from opentelemetry.instrumentation.urllib import URLLibInstrumentor
from headrace import Node

URLLibInstrumentor().instrument()
tracer = trace.get_tracer("shop", "2.1")
node = Node()
for event in node:
    if event.type == "input":
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open("${service.url}").read()
        with tracer.start_as_current_span("price") as span:
            span.set_status(trace.StatusCode.OK)
            token = context.attach(baggage.set_baggage("tier", "gold"))
            node.send("out", 0.0)
            context.detach(token)
`;
      const sink = {
        ...checker("relay/out", "say(propagation.getActiveBaggage().getAllEntries())"),
        before: 'import { propagation } from "@opentelemetry/api";',
      };
      const python = { on: "b", path: "relay.py", inputs: { in: "source/out" }, outputs: ["out"] };
      const nodes = { source: { on: "a", ...caller(traceId) }, relay: python, sink };
      const running = await Flow.finish(cluster(), flow(nodes, {}, { "relay.py": relay }));
      const spans = await jaeger().trace(traceId);
      const [handler, price, request] = ["process source/out", "price", "GET"].map((name) =>
        spanNamed(spans, name),
      );
      expect(request).toMatchObject({ node: "relay", parentId: handler.spanId });
      expect(price).toMatchObject({ parentId: handler.spanId, status: { code: 1 }, scope: { name: "shop" } });
      expect(spanNamed(spans, "send relay/out")).toMatchObject({
        parentId: price.spanId,
        traceState: "vendor=1",
      });
      expect(service.requests).toMatchObject([
        { traceparent: traceparentOf(request), tracestate: "vendor=1", baggage: "user=caf%C3%A9" },
      ]);
      expect((await running.said("sink"))[0]).toEqual([
        ["user", { value: "café" }],
        ["tier", { value: "gold" }],
      ]);
    });
  });
});

test("each message keeps its own baggage, in batches and in traces that are not recorded", async () => {
  const before = 'import { context, propagation } from "@opentelemetry/api";';
  const source = {
    outputs: ["out"],
    before,
    code: `for (let n = 0; n < 2000; n++) {
      const baggage = propagation.createBaggage(n % 3 ? { n: { value: n + ",\\r\\n" } } : {});
      await context.with(propagation.setBaggage(context.active(), baggage), () => node.send("out", n));
    }`,
  };
  const relay = { ...checker("source/out", 'await node.send("out", event.value);'), outputs: ["out"] };
  const check = `const got = propagation.getActiveBaggage()?.getEntry("n")?.value;
    if (got !== (event.value % 3 ? event.value + ",\\r\\n" : undefined)) throw new Error(event.value + " has " + got);`;
  const { code, stdout, stderr } = await headrace([
    "run",
    flow({ source, relay, sink: { ...checker("relay/out", check), before } }),
  ]);
  expect([code, stdout], stderr).toEqual([0, expect.stringMatching(/sink +\| 2000/)]);
});

test.each([
  [
    { rejectedSpans: "2", errorMessage: "too old" },
    /rejected 2 of a batch \(too old\).*\b2 spans were dropped/s,
  ],
  [{ errorMessage: "the quota is nearly used" }, /took the spans, but warns: the quota is nearly used/],
])("a collector's partial success %j is reported", async (partialSuccess, report) => {
  const collector = await startService(JSON.stringify({ partialSuccess }));
  const env = { OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: collector.url, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" };
  const { code, stderr } = await headrace(["run", flow({ source: counter(3) })], { env });
  expect([code, stderr]).toEqual([0, expect.stringMatching(report)]);
});
