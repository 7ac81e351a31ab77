import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { checker, counter, flow } from "../harness/flows.ts";
import { headrace } from "../harness/index.ts";

/** Takes OTLP as JSON, and keeps each span with its resource's attributes. */
async function collector() {
  const spans = [];
  const server = createServer(async (request, response) => {
    // Metrics come to the same address.
    const { resourceSpans = [] } = await json(request);
    for (const { resource, scopeSpans } of resourceSpans) {
      const attributes = Object.fromEntries(
        resource.attributes.map(({ key, value }) => [key, value.stringValue]),
      );
      spans.push(
        ...scopeSpans.flatMap((scope) => scope.spans).map((span) => ({ ...span, resource: attributes })),
      );
    }
    response.end("{}");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  return { spans, env: { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint, OTEL_EXPORTER_OTLP_PROTOCOL: "http/json" } };
}

const chain = () =>
  flow({
    source: { on: "a", ...counter(1) },
    relay: {
      on: "b",
      ...checker("source/out", 'await sleep(1); await node.send("out", event.value);'),
      outputs: ["out"],
    },
    sink: { on: "a", ...checker("relay/out", "process.exit(0);") },
  });

test("nodes that never mention tracing make one connected trace, exported before the run ends", async () => {
  const { spans, env } = await collector();
  const extra = { OTEL_RESOURCE_ATTRIBUTES: "team=flow", OTEL_SERVICE_NAME: "ignored" };
  expect(await headrace(["run", chain()], { env: { ...env, ...extra } })).toMatchObject({ code: 0 });

  const path = [];
  const byId = new Map(spans.map((span) => [span.spanId, span]));
  for (
    let span = spans.find(({ name }) => name === "process relay/out");
    span;
    span = byId.get(span.parentSpanId)
  ) {
    path.unshift([span.name, span.kind, span.resource["service.name"], span.resource["headrace.machine"]]);
  }
  const [internal, producer, consumer] = [1, 4, 5];
  expect(path).toEqual([
    ["send source/out", producer, "source", "a"],
    ["deliver source/out", internal, "relay", "b"],
    ["process source/out", consumer, "relay", "b"],
    ["send relay/out", producer, "relay", "b"],
    ["deliver relay/out", internal, "sink", "a"],
    ["process relay/out", consumer, "sink", "a"],
  ]);
  expect(new Set(spans.map((span) => `${span.traceId} ${span.resource.team}`))).toEqual(
    new Set([`${spans[0].traceId} flow`]),
  );
});

test("OTEL_TRACES_SAMPLER is obeyed", async () => {
  const { spans, env } = await collector();
  expect(
    await headrace(["run", chain()], { env: { ...env, OTEL_TRACES_SAMPLER: "always_off" } }),
  ).toMatchObject({ code: 0 });
  expect(spans).toEqual([]);
});

test("an event that leads to a flood of sends does not have them all recorded", async () => {
  const { spans, env } = await collector();
  const file = flow({
    source: counter(1),
    burst: { ...checker("source/out", counter(20_000).code), outputs: ["out"] },
  });
  expect(await headrace(["run", file], { env })).toMatchObject({ code: 0 });
  const sends = spans.filter(({ name }) => name === "send burst/out");
  expect(sends.filter(({ parentSpanId }) => parentSpanId)).toHaveLength(100);
  expect(sends.filter(({ links }) => links?.length === 1).length).toBe(sends.length - 100);
  expect(sends.length).toBeLessThan(10_000);
});
