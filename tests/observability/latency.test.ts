/** `headrace latency`, against the times that nodes measure themselves. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { headrace, project, shared, startCluster, temporaryFolder } from "../harness/index.ts";

const PATIENCE = { timeout: 60_000, interval: 200 };

/** Puts every clock of a Node.js process, and of those that it starts, 5 s ahead of the host's. */
const SKEW = `
const RealDate = Date;
globalThis.Date = class extends RealDate {
  constructor(...parts) { super(...(parts.length ? parts : [RealDate.now() + 5000])); }
  static now() { return RealDate.now() + 5000; }
};
Object.defineProperty(performance, "timeOrigin", { value: performance.timeOrigin + 5000 });
const { bigint } = process.hrtime;
process.hrtime.bigint = () => bigint() + 777_000_000_000n;
globalThis.hostTime = () => Number(bigint()) / 1e6;
`;
/** The host's monotonic clock, which is also Python's. */
const NOW = "(globalThis.hostTime?.() ?? Number(process.hrtime.bigint()) / 1e6)";

const cluster = shared(() => {
  const skew = pathToFileURL(join(project({ "skew.mjs": SKEW }), "skew.mjs"));
  const ahead = { env: { NODE_OPTIONS: `--import ${skew}` } };
  return startCluster({ env: activated, machines: { a: [], ahead } });
});

async function reportOf({ name }: Flow, ...flags: string[]) {
  const { stdout, stderr, code } = await cluster().cli(["latency", name, "--json", ...flags]);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** Sends the time of each send. */
const stamps = (count: number, pauseMs: number) => ({
  outputs: ["out"],
  code: `for (let n = 0; n < ${count}; n++) { await node.send("out", ${NOW}); await sleep(${pauseMs}); }`,
});
const each = (source: string | object, work: string, after = "") => ({
  inputs: { in: source },
  code: `const ages = []; for await (const event of node) { if (event.type !== "input") continue; ${work} } ${after}`,
});
const relay = (source: string | object, work = "") => ({
  ...each(source, `${work}; await node.send("out", event.value);`),
  outputs: ["out"],
});
/** Says how old each message was when it had finished with it. */
const timer = (source: string, work = "") =>
  each(source, `${work}; ages.push(${NOW} - event.value);`, "say(ages);");

/** Every latency that is compared is about 3 s or more, so that 5% of it is far above a pause of a busy host. */
async function expectAgreement(running: Flow, node: string) {
  const ages = (await running.said(node)).flat().sort((a, b) => a - b);
  const path = (await reportOf(running)).paths.find(({ to }) => to === node);
  expect(path).toMatchObject({ from: "source", count: ages.length });
  for (const [figure, quantile] of Object.entries({ p50Ms: 0.5, p99Ms: 0.99, maxMs: 1 })) {
    const own = ages[Math.ceil(ages.length * quantile) - 1];
    expect(Math.abs(path[figure] / own - 1), `${figure} of ${node}: ${path[figure]} for ${own}`).toBeLessThan(
      0.05,
    );
  }
  return path;
}

describe("it agrees within 5% with the nodes' own times, with one clock 5 s ahead", () => {
  test("through a queue, a durable node and a batch", async () => {
    const batches = `
      const ages = [];
      for await (const batch of node.batches({ size: 8 })) {
        await sleep(300);
        ages.push(...batch.map(({ value }) => ${NOW} - value));
      }
      say(ages);`;
    const running = await Flow.finish(
      cluster(),
      flow({
        source: { on: "a", ...stamps(30, 5) },
        slow: { on: "ahead", ...relay("source/out", "await sleep(200)") },
        plain: { on: "a", ...timer("slow/out") },
        kept: { on: "a", durable: true, ...relay("slow/out") },
        batched: { on: "ahead", inputs: { in: "kept/out" }, code: batches },
      }),
    );
    const ahead = (await cluster().client.machines()).find(({ id }) => id === "ahead");
    expect(ahead.clockOffsetMs).toBeGreaterThan(4000);
    const plain = await expectAgreement(running, "plain");
    expect(plain.cause).toMatch(/^\d+% of p99 is the queue of slow: add replicas, or batch\.$/);
    const { hops } = await expectAgreement(running, "batched");
    expect(hops.map(({ to }) => to)).toEqual(["slow/in", "kept/in", "batched/in"]);
    for (const group of ["typical", "slow"])
      expect(hops.flatMap((hop) => Object.values(hop[group])).reduce((a, b) => a + b)).toBeCloseTo(1, 2);

    const linked = await reportOf(running, "--jaeger", "http://jaeger.example/");
    const [{ slowestTraceId, link }] = linked.paths;
    expect(link).toBe(`http://jaeger.example/trace/${slowestTraceId}`);
    const { stdout } = await cluster().cli(["latency", running.name]);
    expect(stdout).toMatch(/source -> plain: 30 messages, p50 \S+, p99 \S+, max \S+\n +HOP +STAGE +TYPICAL/);
    expect(stdout).toContain(`headrace trace view ${slowestTraceId}`);
    expect(stdout.trimEnd().split("\n").at(-1)).toBe(linked.summary);
    await expect
      .poll(async () => (await cluster().cli(["trace", "view", slowestTraceId])).stdout, PATIENCE)
      .toContain("process source/out");
  });

  describe("in Python", () => {
    needsPython();
    test("as a relay, and as a last node that takes batches", async () => {
      const begin = "import json, time\nfrom headrace import Node\nnode = Node()\n";
      const files = {
        "relay.py": `${begin}
for event in node:
    if event.type == "input":
        time.sleep(0.2)
        node.send("out", event.value)
`,
        "last.py": `${begin}
ages = []
for batch in node.batches(size=8):
    time.sleep(0.3)
    ages += [time.monotonic() * 1000 - event.value for event in batch]
print(json.dumps(ages))
`,
      };
      const nodes = {
        source: { on: "ahead", ...stamps(30, 5) },
        relay: { on: "a", path: "relay.py", inputs: { in: "source/out" }, outputs: ["out"] },
        plain: { on: "a", ...timer("relay/out") },
        last: { on: "ahead", path: "last.py", inputs: { in: "relay/out" } },
      };
      const running = await Flow.finish(cluster(), flow(nodes, {}, files));
      expect((await expectAgreement(running, "plain")).cause).toContain("the queue of relay: add replicas");
      await expectAgreement(running, "last");
    });
  });
});

test("the remedy goes to the node that holds the others back, and a stall is told from a lack of replicas", async () => {
  const short = (source: string, size: number) => ({
    source,
    queue_size: size,
    queue_policy: "backpressure",
  });
  const running = await Flow.finish(
    cluster(),
    flow({
      flood: counter(40),
      quick: relay(short("flood/out", 30)),
      heavy: each(short("quick/out", 2), "await sleep(80);"),
      steady: stamps(150, 20),
      stalls: each("steady/out", "if (ages.push(0) === 10) block(2500);"),
    }),
  );
  const causes = Object.fromEntries((await reportOf(running)).paths.map(({ to, cause }) => [to, cause]));
  expect(causes.heavy).toMatch(/the queue of quick, which heavy holds back: add replicas of heavy, or batch/);
  expect(causes.stalls).toMatch(/handler of stalls.*remove the stall, which more replicas would not cure/);
});

test("each message counts once, through a restart, a scale, an apply and a restart of the coordinator", async () => {
  const own = await startCluster();
  const folder = temporaryFolder();
  // Sends ten messages for each file that the test writes.
  const source = (first: number) => ({
    outputs: ["out"],
    code: `
      const { existsSync } = await import("node:fs");
      for (let round = ${first}; !node.signal.aborted; await sleep(20)) {
        if (!existsSync(${JSON.stringify(folder)} + "/" + round)) continue;
        for (let n = 0; n < 10; n++) await node.send("out", n);
        round++;
      }`,
  });
  const running = await Flow.start(own, flow({ first: source(1), sink: each("first/out", "") }));
  const counts = async () =>
    Object.fromEntries(
      (await own.client.latency(running.name)).paths.map(({ from, count }) => [from, count]),
    );
  let round = 0;
  const sendAndExpect = async (expected: object) => {
    writeFileSync(join(folder, String(++round)), "");
    await expect.poll(counts, PATIENCE).toEqual(expected);
  };
  const command = async (...args: string[]) => {
    const { code, stderr } = await own.cli(args);
    expect(code, stderr).toBe(0);
  };

  expect(await own.client.latency(running.name)).toMatchObject({
    paths: [],
    summary: expect.stringContaining("no path yet"),
  });
  await sendAndExpect({ first: 10 });
  await command("restart", running.name, "sink");
  await sendAndExpect({ first: 20 });
  await command("scale", running.name, "sink", "2");
  await sendAndExpect({ first: 30 });
  await command("scale", running.name, "sink", "1");
  await command("scale", running.name, "sink", "2");
  await sendAndExpect({ first: 40 });
  await command("apply", flow({ second: source(5), sink: each("second/out", "") }), "--name", running.name);
  await sendAndExpect({ first: 40, second: 10 });
  await own.restartCoordinator("SIGKILL");
  await sendAndExpect({ first: 40, second: 20 });

  await running.stop();
  const before = await own.client.latency(running.name);
  expect(await counts()).toEqual({ first: 40, second: 20 });
  await own.restartCoordinator("SIGKILL");
  expect(await own.client.latency(running.name)).toEqual(before);
});

test("run --latency ends with the report, in which a diamond is one path, also with tracing off", async () => {
  const file = flow({
    source: counter(5),
    left: relay("source/out"),
    right: relay("source/out"),
    sink: { ...each("", ""), inputs: { a: "left/out", b: "right/out" } },
  });
  const { stdout } = await headrace(["run", file, "--latency", "--json"], {
    env: { OTEL_SDK_DISABLED: "true" },
  });
  const { paths } = JSON.parse(stdout).latency;
  expect(paths).toMatchObject([{ from: "source", to: "sink", count: 10, slowestTraceId: null, link: null }]);
  expect(paths[0].hops.map(({ to }) => to)).toEqual(["left/in", "right/in", "sink/a", "sink/b"]);

  const text = await headrace([
    "run",
    flow({ source: counter(5), sink: checker("source/out") }),
    "--latency",
  ]);
  expect(text.stdout).toMatch(/finished after.*source -> sink: 5 messages.*\n\d+% of p99 is [^\n]+\.\n$/s);
});

test("a budget counts the messages that are too old, also in the middle of a path and inside a module", async () => {
  const { code } = relay("");
  const files = {
    "pass.ts": `import { Node } from "headrace"; const node = await Node.init(); ${code}`,
    "part.yml": {
      module: { name: "part", inputs: ["in"], outputs: ["out"] },
      nodes: [{ id: "pass", path: "pass.ts", inputs: { in: "_mod/in" }, outputs: ["out"] }],
    },
  };
  const nodes = {
    source: counter(5),
    slow: relay("source/out", "await sleep(60)"),
    part: { module: "part.yml", inputs: { in: { source: "slow/out", latency_budget: "50ms" } } },
    sink: each({ source: "part/out", latency_budget: "1h" }, ""),
  };
  const running = await Flow.finish(cluster(), flow(nodes, {}, files));
  const { edges } = await running.status();
  expect(edges.map(({ overBudget }) => overBudget)).toEqual([undefined, 5, 0]);
  expect((await reportOf(running)).budgets).toEqual([
    { input: edges[1].to, budgetMs: 50, overBudget: 5 },
    { input: "sink/in", budgetMs: 3_600_000, overBudget: 0 },
  ]);
  for (const command of ["status", "latency"])
    expect((await cluster().cli([command, running.name])).stdout).toContain(
      `5 messages were over the latency budget of "${edges[1].to}", which is 50ms.`,
    );
  const headers = { authorization: `Bearer ${cluster().token}` };
  expect(await (await fetch(`http://${cluster().address}/metrics`, { headers })).text()).toContain(
    `headrace_edge_over_budget_total{dataflow="${running.name}",from="slow/out",to="${edges[1].to}"} 5\n`,
  );
});
