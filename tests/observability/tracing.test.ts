import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { headrace, project, shared, startCluster } from "../harness/index.ts";
import { freeAddresses, needsJaeger, type StoredSpan, startJaeger } from "../harness/jaeger.ts";

const lengthOf = ({ start, end }: StoredSpan) => end - start;
const named = (spans: StoredSpan[], name: string) => spans.filter((span) => span.name === name);
const traceCount = (spans: StoredSpan[]) => new Set(spans.map(({ traceId }) => traceId)).size;
const relay = (source: string, work = "") => ({
  ...checker(source, `${work}; await node.send("out", event.value);`),
  outputs: ["out"],
});

/** The names from the root down to the span. */
function ancestry(spans: StoredSpan[], span: StoredSpan | undefined): string[] {
  if (!span) return ["missing"];
  if (!span.parentId) return [span.name];
  return [
    ...ancestry(
      spans,
      spans.find(({ spanId }) => spanId === span.parentId),
    ),
    span.name,
  ];
}

/** Makes every clock of a Node.js process, and of those that it starts, differ from the host's. */
const SKEW = `
const RealDate = Date;
globalThis.Date = class extends RealDate {
  constructor(...parts) { super(...(parts.length ? parts : [RealDate.now() - 2000])); }
  static now() { return RealDate.now() - 2000; }
};
Object.defineProperty(performance, "timeOrigin", { value: performance.timeOrigin - 2000 });
const { bigint } = process.hrtime;
process.hrtime.bigint = () => bigint() + 777_000_000_000n;
globalThis.hostTime = () => Number(bigint()) / 1e6;
`;

describe("with Jaeger", () => {
  const available = needsJaeger();
  const peers = shared(async () => {
    if (!available) return undefined;
    const jaeger = await startJaeger();
    const skew = pathToFileURL(join(project({ "skew.mjs": SKEW }), "skew.mjs"));
    const cluster = await startCluster({
      coordinator: {
        env: { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoints.http, OTEL_EXPORTER_OTLP_TIMEOUT: "20000" },
      },
      machines: { a: [], b: [], late: { env: { NODE_OPTIONS: `--import ${skew}` } } },
    });
    return { jaeger, cluster };
  });
  const jaeger = () => peers().jaeger;
  const cluster = () => peers().cluster;

  test("a journey is one trace, with the handler's time and the queue's each in its place", async () => {
    const running = await Flow.finish(
      cluster(),
      flow({
        camera: { on: "a", ...counter(10) },
        detect: { on: "b", ...relay("camera/out", "await sleep(50)") },
        plot: { on: "a", ...checker("detect/out") },
      }),
    );
    const sends = named(await jaeger().through("camera"), "send camera/out");
    expect(sends).toHaveLength(10);
    const spans = await jaeger().trace(sends[9].traceId);
    const paths = spans.map(
      (span) => `${span.node}@${span.attributes["headrace.machine"]}: ${ancestry(spans, span).join(" > ")}`,
    );
    const first = "send camera/out > deliver camera/out";
    const second = `${first} > process camera/out > send detect/out`;
    expect(paths.sort()).toEqual([
      "camera@a: send camera/out",
      "camera@a: send camera/out > wait for credit",
      `detect@b: ${first}`,
      `detect@b: ${first} > process camera/out`,
      `detect@b: ${second}`,
      `detect@b: ${second} > wait for credit`,
      `detect@b: ${first} > queue camera/out`,
      `detect@b: ${first} > transit camera/out`,
      `plot@a: ${second} > deliver detect/out`,
      `plot@a: ${second} > deliver detect/out > process detect/out`,
      `plot@a: ${second} > deliver detect/out > queue detect/out`,
      `plot@a: ${second} > deliver detect/out > transit detect/out`,
    ]);
    const [transit, queue, handler] = ["transit", "queue", "process"].map(
      (part) => named(spans, `${part} camera/out`)[0],
    );
    expect(lengthOf(handler)).toBeGreaterThan(48);
    expect(lengthOf(queue)).toBeGreaterThan(Math.max(300, lengthOf(handler), lengthOf(transit)));
    expect(queue.start).toBeCloseTo(transit.end, 1);
    expect(handler.start).toBeCloseTo(queue.end, 1);
    expect(queue.attributes["headrace.edge"]).toBe("camera/out -> detect/in");
    expect(Number(queue.attributes["messaging.message.body.size"])).toBeGreaterThan(0);
    expect(spans.some((span) => lengthOf(span) % 1 > 0.01 && lengthOf(span) % 1 < 0.99)).toBe(true);

    const env = { HEADRACE_JAEGER: `${jaeger().url}/`, COLUMNS: "70" };
    const listed = await cluster().cli(
      ["trace", "list", running.name, "--slowest", "--limit", "3", "--json"],
      { env },
    );
    const slowest = JSON.parse(listed.stdout);
    expect(slowest).toMatchObject(Array(3).fill({ root: "send camera/out", spans: 12, failed: false }));
    expect(slowest[0].durationMs).toBeGreaterThan(slowest[2].durationMs);
    expect((await cluster().cli(["trace", "list"])).stdout).toContain(queue.traceId.slice(0, 12));
    const { stdout } = await cluster().cli(["trace", "view", queue.traceId.slice(0, 8)], { env });
    expect(stdout).toMatch(/^ {2}queue camera\/out +detect +b +[\d.]+m?s +█+$/m);
    expect(stdout).toContain(`Jaeger: ${jaeger().url}/trace/${queue.traceId}`);
    expect(stdout.split("\n").filter((line) => line.length > 70 && !line.startsWith("Jaeger"))).toEqual([]);
    expect(await cluster().cli(["trace", "view", "f".repeat(32)])).toMatchObject({ code: 1 });
    expect(await cluster().cli(["trace", "view", "../list"])).toMatchObject({ code: 2 });
  });

  test("with a clock 2 s off, no span starts before its cause, and latency is right", async () => {
    const hostTime = "(globalThis.hostTime?.() ?? Number(process.hrtime.bigint()) / 1e6)";
    const running = await Flow.finish(
      cluster(),
      flow({
        early: {
          on: "a",
          outputs: ["out"],
          code: `for (let n = 0; n < 40; n++) { await sleep(50); await node.send("out", n, { at: ${hostTime} }); }`,
        },
        skewed: {
          on: "late",
          ...relay(
            "early/out",
            `say({ latency: ${hostTime} - event.metadata.at, skewed: "hostTime" in globalThis })`,
          ),
        },
        back: { on: "a", ...checker("skewed/out") },
      }),
    );
    const spans = await jaeger().through("skewed");
    const byId = new Map(spans.map((span) => [span.spanId, span]));
    expect(spans).toHaveLength(480);
    expect(
      spans.filter((span) => span.parentId && span.start < byId.get(span.parentId).start - 0.001),
    ).toEqual([]);

    const truth = await running.said("skewed");
    expect(truth[0].skewed).toBe(true);
    const errors = named(spans, "process early/out").map((span, index) =>
      Math.abs(span.start - byId.get(span.parentId).start - truth[index].latency),
    );
    // The best of each, since a busy host delays some messages between the two measurements.
    expect(Math.min(...errors)).toBeLessThan(3);
    expect(Math.min(...named(spans, "transit skewed/out").map(lengthOf))).toBeLessThan(20);

    const late = (await cluster().client.machines()).find(({ id }) => id === "late");
    expect(Math.abs(late.clockOffsetMs + 2000)).toBeLessThan(50);
    for (const edge of (await running.status()).edges) {
      expect(edge.p50Ms).toBeGreaterThan(0);
      expect(edge.p50Ms).toBeLessThan(500);
    }
  });

  test("a fan-out branches, and a join links", async () => {
    await Flow.finish(
      cluster(),
      flow({
        fan: { on: "a", ...counter(1) },
        other: { on: "a", ...counter(1) },
        branch: { on: "b", ...checker("fan/out") },
        join: {
          on: "b",
          inputs: { left: "fan/out", right: "other/out" },
          outputs: ["out"],
          code: 'let seen = 0; for await (const { type } of node) if (type === "input" && ++seen === 2) await node.send("out", 0);',
        },
      }),
    );
    const spans = await jaeger().through("join");
    const [{ spanId }] = named(spans, "send fan/out");
    const branches = named(spans, "deliver fan/out").filter(({ parentId }) => parentId === spanId);
    expect(branches.map(({ node }) => node).sort()).toEqual(["branch", "join"]);
    const [first, second] = spans.filter(({ node, name }) => node === "join" && name.startsWith("process"));
    expect(named(spans, "send join/out")).toMatchObject([
      { parentId: second.spanId, links: [{ traceId: first.traceId, spanId: first.spanId }] },
    ]);
  });

  test.each(["supplied", "own"])("an author's spans nest across await, with the %s API", async (copy) => {
    const file = flow({
      feed: counter(2),
      [copy]: {
        inputs: { in: "feed/out" },
        outputs: ["out"],
        before: 'import { trace } from "@opentelemetry/api"; const tracer = trace.getTracer("mine");',
        code: `for await (const event of node) {
          if (event.type !== "input") continue;
          await sleep(1);
          trace.getActiveSpan().setAttribute("mine", "yes");
          await tracer.startActiveSpan("outer", async (outer) => {
            await sleep(1);
            tracer.startSpan("inner").end();
            await node.send("out", 0);
            outer.end();
          });
        }`,
      },
    });
    const api = "node_modules/@opentelemetry/api";
    if (copy === "own") cpSync(api, join(dirname(file), api), { recursive: true, dereference: true });
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger().endpoints.http };
    expect(await headrace(["run", file], { env })).toMatchObject({ code: 0 });
    const spans = await jaeger().through(copy);
    expect(traceCount(named(spans, "inner"))).toBe(2);
    for (const name of ["inner", `send ${copy}/out`])
      expect(ancestry(spans, named(spans, name)[1])).toEqual([
        "send feed/out",
        "deliver feed/out",
        "process feed/out",
        "outer",
        name,
      ]);
    expect(named(spans, "process feed/out")[0].attributes.mine).toBe("yes");
  });

  test("a thrown error marks the span, although the process dies of it", async () => {
    const file = flow({ feed: counter(1), thrower: checker("feed/out", 'throw new RangeError("too far");') });
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: jaeger().endpoints.http };
    expect(await headrace(["run", file], { env })).toMatchObject({ code: 1 });
    expect(named(await jaeger().through("thrower"), "process feed/out")).toMatchObject([
      {
        status: { code: 2, message: "too far" },
        attributes: { "error.type": "RangeError" },
        events: [{ name: "exception" }],
      },
    ]);
  });

  test("a feedback loop makes short traces, each linked to the one before", async () => {
    const ping = {
      inputs: { in: "pong/out" },
      outputs: ["out"],
      code: `await node.send("out", 0);
        for await (const { value } of node) if (value < 99) await node.send("out", value + 1); else break;`,
    };
    await Flow.finish(
      cluster(),
      flow({ ping: { on: "a", ...ping }, pong: { on: "b", ...relay("ping/out") } }),
    );
    const spans = await jaeger().through("ping");
    const roots = spans.filter(({ parentId }) => !parentId);
    expect(named(spans, "process ping/out")).toHaveLength(100);
    expect(roots).toHaveLength(Math.ceil(200 / 33));
    expect(roots.slice(1).map(({ links }) => links[0].traceId)).toEqual(
      roots.slice(0, -1).map(({ traceId }) => traceId),
    );
  });

  test("a fast stream is traced at a bounded rate, and a slow one in full", async () => {
    const slow = {
      outputs: ["out"],
      code: 'for (let n = 0; n < 250; n++) { await sleep(12); await node.send("out", n); }',
    };
    await Flow.finish(
      cluster(),
      flow({ fast: counter(20_000), drain: checker("fast/out"), slow, sip: checker("slow/out") }),
    );
    expect(traceCount(await jaeger().through("sip"))).toBe(250);
    const spans = await jaeger().through("fast");
    const sends = named(spans, "send fast/out");
    expect(sends.length).toBeGreaterThanOrEqual(200);
    const sampled = sends.filter(({ attributes }) => !attributes["headrace.kept"]);
    expect(sampled.length).toBeLessThanOrEqual(201 + (sends.at(-1).start - sends[0].start) / 10);
    expect(sends.length - sampled.length).toBeLessThan(sampled.length / 2);
    expect(named(spans, "process fast/out")).toHaveLength(sends.length);
  });

  test.each(["grpc", "http/protobuf", "http/json"])("spans arrive over %s", async (protocol) => {
    const id = protocol.replace("/", "-");
    const env = {
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
      OTEL_EXPORTER_OTLP_ENDPOINT: jaeger().endpoints[protocol === "grpc" ? "grpc" : "http"],
    };
    await Flow.finish(cluster(), flow({ [id]: { ...counter(3), env } }));
    expect(named(await jaeger().through(id), `send ${id}/out`)).toHaveLength(3);
  });
});

describe("settings that do not work", () => {
  async function warnings(settings: Record<string, string>) {
    const [nobody] = await freeAddresses(1);
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: `http://${nobody}`, ...settings };
    const file = flow({ source: counter(5000), sink: checker("source/out") });
    const { code, stdout, stderr } = await headrace(["run", file], { env });
    expect(code).toBe(0);
    expect(stdout).toMatch(/sink +\| 5000/);
    expect(stderr).toMatch(/\d+ spans were dropped/);
    return stderr.split("\n").filter((line) => line.includes("[headrace]") && /Spans|OTEL_/.test(line));
  }

  test("a trace context that no header could hold costs no message and no metadata", async () => {
    const source = {
      outputs: ["out"],
      before: 'import { context, createTraceState, trace } from "@opentelemetry/api";',
      code: `
        const traceState = createTraceState().set("k", "é\\r\\n");
        const foreign = { traceId: "AB".repeat(16), spanId: "CD".repeat(8), traceFlags: 1, traceState };
        await context.with(trace.setSpanContext(context.active(), foreign), () => node.send("out", 0, { kept: true }));`,
    };
    const { code, stdout } = await headrace([
      "run",
      flow({ source, sink: checker("source/out", "say(event.metadata);") }),
    ]);
    expect([code, stdout]).toEqual([0, expect.stringContaining('{"kept":true}')]);
  });

  test("a dead collector gives one warning, and all the data arrives", async () => {
    expect(await warnings({})).toEqual([
      expect.stringMatching(/Spans are being dropped.*collector at http:.*ECONNREFUSED/),
    ]);
  });

  test("a misspelt sampler and protocol are each named once", async () => {
    expect(
      await warnings({ OTEL_TRACES_SAMPLER: "always_onn", OTEL_EXPORTER_OTLP_PROTOCOL: "grcp" }),
    ).toEqual([
      expect.stringMatching(/OTEL_TRACES_SAMPLER cannot be "always_onn".*Did you mean "always_on"/),
      expect.stringContaining('"grcp" is not one of grpc, http/protobuf and http/json'),
    ]);
  });
});
