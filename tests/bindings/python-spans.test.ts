/** An author's own spans in Python, with `opentelemetry-api` alone. */
import { expect, test } from "vitest";
import { counter, Flow, flow, type Nodes } from "../harness/flows.ts";
import { project, shared, spawnProcess, startCluster } from "../harness/index.ts";
import { activated, needsPython, packageFolder, tool } from "./python/setup.ts";
import { outline, spansOf, UNSAMPLED } from "./spans.ts";

const available = needsPython();
const cluster = shared(() => (available ? startCluster({ env: activated }) : undefined));

/** The SDK cannot be imported after this, and the tracer is older than the node. */
const API_ALONE = `
import asyncio, json, sys
sys.modules["opentelemetry.sdk"] = None
from opentelemetry import trace
import headrace
tracer = trace.get_tracer("shop", "2.1")
`;
const reader = { inputs: { in: "source/out" }, outputs: ["out"] };
const twice = (...lines: string[]) => [...lines, ...lines].sort();

/** A node's `python` is its program. */
async function run(nodes: Nodes, before = API_ALONE) {
  const files = {};
  const entries = Object.entries(nodes).map(([id, { python, ...keys }]) => {
    if (python === undefined) return [id, keys];
    files[`${id}_node.py`] = `${before}${python}\n`;
    return [id, { path: `${id}_node.py`, ...keys }];
  });
  const running = await Flow.finish(cluster(), flow(Object.fromEntries(entries), {}, files));
  const spans = await spansOf(cluster(), running);
  return { running, spans, named: (name: string) => spans.find((span) => span.name === name) };
}

test("spans keep all that is set on them, also before the first event, and the handler's can be annotated", async () => {
  const python = `
import numpy
from concurrent.futures import ThreadPoolExecutor
node = headrace.Node()
with tracer.start_as_current_span("load") as load:
    pass

@tracer.start_as_current_span("in thread")
def work():
    node.send("out", 1)

for event in node:
    if event.type != "input":
        continue
    handler = trace.get_current_span()
    handler.set_attribute("model", "small")
    handler.add_event("seen", {"n": 1})
    handler.add_link(load.get_span_context())
    handler.set_status(trace.StatusCode.OK)
    handler.set_status(trace.StatusCode.ERROR, "too late")
    handler.end()
    links = [trace.Link(load.get_span_context(), {"why": "model"})]
    with tracer.start_as_current_span("infer", kind=trace.SpanKind.CLIENT, attributes={"a": [1, 2]}, links=links) as span:
        span.set_attributes({"nan": float("nan"), "none": None, "yes": True, "score": numpy.float32(0.5)})
        assert span.kind is trace.SpanKind.CLIENT
        span.add_event("half")
        try:
            with tracer.start_as_current_span("fails"):
                raise ValueError("no luck")
        except ValueError:
            node.send("out", 0)
    ThreadPoolExecutor().submit(work).result()`;
  const { spans, named } = await run({ source: counter(1), own: { ...reader, python } });
  expect(outline(spans, "own")).toEqual([
    "load",
    "process source/out",
    "process source/out > in thread",
    "process source/out > in thread > send own/out",
    "process source/out > infer",
    "process source/out > infer > fails",
    "process source/out > infer > send own/out",
  ]);
  const { spanId } = named("load");
  const handler = named("process source/out");
  expect(handler).toMatchObject({
    attributes: { model: "small", "headrace.seq": expect.any(Number) },
    events: [{ name: "seen", attributes: { n: 1 } }],
    links: [{ spanId }],
    ok: true,
  });
  expect(handler.error).toBeUndefined();
  expect(named("infer")).toMatchObject({
    kind: "client",
    scope: { name: "shop", version: "2.1" },
    events: [{ name: "half" }],
    links: [{ spanId, attributes: { why: "model" } }],
  });
  expect(named("infer").attributes).toEqual({ a: [1, 2], nan: "nan", yes: true, score: 0.5 });
  expect(named("infer").assembly).toBeUndefined();
  expect(named("fails")).toMatchObject({
    error: "ValueError: no luck",
    events: [{ name: "exception", attributes: { "exception.type": "ValueError" } }],
  });
});

test("spans nest in a vertex, a batch, concurrent calls, an AsyncNode and dora's API", async () => {
  const { spans } = await run({
    source: counter(2),
    plain: {
      ...reader,
      python: `
@headrace.vertex
def work(record, ctx):
    with tracer.start_as_current_span("work"):
        ctx.emit(record)
work.run()`,
    },
    batch: {
      inputs: reader.inputs,
      python: `
@headrace.sink(batch=2, wait=60)
def work(records, ctx):
    tracer.start_span("work").end()
work.run()`,
    },
    concurrent: {
      ...reader,
      python: `
begun = []
@headrace.vertex(concurrency=2)
async def work(record, ctx):
    with tracer.start_as_current_span("work", attributes={"record": record}):
        begun.append(record)
        while len(begun) < 2:
            await asyncio.sleep(0.005)
        ctx.emit(record)
    trace.get_current_span().set_attribute("record", record)
work.run()`,
    },
    awaiting: {
      ...reader,
      python: `
@tracer.start_as_current_span("work")
async def work(node):
    await asyncio.sleep(0)
    await node.send("out", 0)
async def main():
    node = await headrace.AsyncNode.init()
    async for event in node:
        if event.type == "input":
            await work(node)
asyncio.run(main())`,
    },
    ported: {
      ...reader,
      python: `
import dora
node = dora.Node()
for event in node:
    if event["type"] == "INPUT":
        with tracer.start_as_current_span("work"):
            node.send_output("out", b"")`,
    },
  });
  const [handler, work] = ["process source/out", "process source/out > work"];
  for (const node of ["plain", "concurrent", "awaiting", "ported"])
    expect(outline(spans, node)).toEqual(twice(handler, work, `${work} > send ${node}/out`));
  expect(outline(spans, "batch")).toEqual([handler, handler, work]);
  const calls = spans.filter(({ node, name }) => node === "concurrent" && name === "work");
  expect(calls.map((call) => [call.attributes.record, call.parent.attributes.record]).sort()).toEqual([
    [0, 0],
    [1, 1],
  ]);
});

test("a source's spans obey the node's sampler, and an unsampled message makes no call", async () => {
  const source = `
@headrace.source
def read(ctx):
    with tracer.start_as_current_span("read"):
        yield 1
read.run()`;
  const flood = `
import time
node = headrace.Node()
began = time.monotonic()
recorded = sum(tracer.start_span("root").is_recording() for _ in range(1000))
print(json.dumps([recorded, time.monotonic() - began]))`;
  const idle = `
node = headrace.Node()
for event in node:
    if event.type == "input":
        node._gateway.call = None
        trace.get_current_span().set_attribute("model", "small")
        with tracer.start_as_current_span("work") as span:
            span.add_event("half")
            print(json.dumps([span.is_recording(), node._tracing.for_send()]))
        del node._gateway.call`;
  const { running, spans } = await run({
    traced: { outputs: ["out"], python: source },
    source: { outputs: ["out"], python: source, env: UNSAMPLED },
    idle: { ...reader, python: idle },
    flood: { python: flood },
  });
  expect(outline(spans, "traced")).toEqual(["read", "read > send traced/out"]);
  expect([...outline(spans, "source"), ...outline(spans, "idle")]).toEqual([]);
  expect(await running.said("idle")).toEqual([[false, ""]]);
  const [[recorded, seconds]] = await running.said("flood");
  expect(recorded).toBeGreaterThanOrEqual(200);
  expect(recorded).toBeLessThanOrEqual(210 + 100 * seconds);
});

test("an author's own provider keeps its spans, and a node without spans loads none of this", async () => {
  const withProvider = (start: string) => `
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider, export
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
provider, exporter, tracer = TracerProvider(), InMemorySpanExporter(), trace.get_tracer("shop")
provider.add_span_processor(export.SimpleSpanProcessor(exporter))
${start}
for event in node:
    if event.type == "input":
        with tracer.start_as_current_span("work"):
            node.send("out", 0)
[span] = exporter.get_finished_spans()
print(json.dumps([f"{span.parent.span_id:016x}", f"{span.context.span_id:016x}"]))`;
  const [join, set] = ["node = headrace.Node()", "trace.set_tracer_provider(provider)"];
  const without = `${join}
for event in node:
    node.send("out", 0)
print(json.dumps([name for name in sys.modules if "opentelemetry" in name or name == "headrace._spans"]))`;
  const { running, spans } = await run(
    {
      source: counter(1),
      early: { ...reader, python: withProvider(`${set}\n${join}`) },
      late: { ...reader, python: withProvider(`${join}\ntracer.start_span("load")\n${set}`) },
      without: { ...reader, python: without },
    },
    "import json, sys, headrace\n",
  );
  for (const node of ["early", "late"]) {
    const named = (name: string) => spans.find((span) => span.node === node && span.name === name);
    expect(named("work")).toBeUndefined();
    expect(await running.said(node)).toEqual([
      [named("process source/out").spanId, named(`send ${node}/out`).parentId],
    ]);
  }
  expect(await running.said("without")).toEqual([[]]);
});

test("headrace.testing runs a node that has spans, more than once", async () => {
  const program = `${API_ALONE}
from headrace.testing import run_node
@headrace.vertex
def work(record, ctx):
    with tracer.start_as_current_span("work"):
        ctx.emit(record * 2)
for n in (1, 2):
    print(run_node(work, inputs={"in": [n]}).outputs["out"])
tracer.start_span("after").end()`;
  const options = { cwd: project({ "check.py": program }), env: { PYTHONPATH: packageFolder } };
  expect(await spawnProcess([tool("python"), "check.py"], options).exited).toMatchObject({
    code: 0,
    stdout: "[2]\n[4]\n",
    stderr: "",
  });
});
