/** Runs the manual's TypeScript. A sample that is only a few lines gets what it takes for granted. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { loaderFlags, packageRoot } from "../../mesh/package.ts";
import { collector, counter, Flow, flow, operatorFile, operatorFlow, resultsOf } from "../harness/flows.ts";
import { headrace, project, shared, spawnProcess, startCluster } from "../harness/index.ts";
import { samples, samplesOf, taken } from "../harness/samples.ts";

const ts = (page, count) => samplesOf(page, "ts", count);
const yaml = (page, count) => samplesOf(page, "yaml", count);
const cluster = shared(() => startCluster({ machines: { a: [], beefy: [] } }));

const CAMERA = "const camera = { read: async () => 1, readInto: (pixels) => pixels.fill(7) };";
const shown = (source) => ({
  inputs: { in: source },
  code: 'for await (const event of node) if (event.type === "input") say(event.value);',
});
const firstOf = (source) => ({ inputs: { in: source }, code: "say((await node.next()).value);" });

async function run(files, ...args) {
  const { code, stdout, stderr } = await headrace(["run", ...args], { cwd: project(files) });
  expect(code, stderr).toBe(0);
  return stdout + stderr;
}

async function program(text) {
  const { stdout, stderr } = await spawnProcess([process.execPath, ...loaderFlags(), "main.ts"], {
    cwd: project({ "main.ts": text }),
  }).exited;
  return stdout + stderr;
}

const finish = (file) => Flow.finish(cluster(), file);

const [count, add] = ts("README.md", 2);
test("README", async () => {
  const files = { "dataflow.yml": yaml("README.md", 1)[0], "count.ts": count, "add.ts": add };
  expect(await run(files)).toContain("500500, added on beefy");
});

const [whole, layout] = ts("builder.md", 2);
test("builder", async () => {
  expect(await program(`${whole}console.log(result(total));`)).toBe("9\n");
  const module = `import { dataflow, sink } from "headrace";
    const flow = dataflow();
    ${layout}
    flow.node("first", sink({ process: (text, ctx) => (console.log(text), ctx.stop()) }), { input: label });
    export default flow;`;
  expect(await run({ "flow.ts": module }, "flow.ts", "--stop-after", "1s")).toContain("tick 0");
});

const [loop, endless] = ts("node-api.md", 2);
const [[resumed], [durable], [logged], [inPlace], [values, tensors], stored] = [
  ts("changes.md", 1),
  ts("guarantees.md", 1),
  ts("logs.md", 1),
  ts("shared-memory.md", 1),
  ts("values.md", 2),
  ts("store.md", 2),
];
test("the node API, state, logs, shared memory, values and the store", async () => {
  const [sending, reading] = values.split("\n\n");
  const nodes = {
    resumed: { code: `const total = 2;\n${resumed}`, outputs: ["out"] },
    loop: { path: "loop.ts", inputs: { in: "resumed/out" }, outputs: ["out"] },
    looped: shown("loop/out"),
    durable: { code: `${durable}${logged}`, durable: true, outputs: ["numbers"] },
    numbers: shown("durable/numbers"),
    endless: {
      before: CAMERA,
      code: endless.replace("await camera.read()", "await sleep(10, 1)"),
      outputs: ["frames"],
    },
    frame: firstOf("endless/frames"),
    filled: { before: CAMERA, code: `const [width, height] = [1, 1];\n${inPlace}`, outputs: ["frames"] },
    pixels: shown("filled/frames"),
    values: { code: sending, outputs: ["out"] },
    read: {
      inputs: { in: "values/out" },
      code: `const event = await node.next();\n${reading.replace(/^(.*?);/gm, "say($1);")}`,
    },
    tensors: { before: tensors.split("\n\n")[0], code: tensors.split("\n\n")[1], outputs: ["out"] },
    shapes: {
      inputs: { in: "tensors/out" },
      code: 'for await (const { type, value } of node) if (type === "input") say([value.shape, value.data.at(-1)]);',
    },
    store: { code: `${stored[0]}say([limit, seen]);\n${stored[1]}` },
  };
  const running = await Flow.start(cluster(), flow(nodes, {}, { "loop.ts": loop }));
  const said = {
    looped: [0, 1],
    numbers: [...Array(1000).keys()],
    frame: [1],
    shapes: [
      [[2, 3], 6],
      [[480, 640, 3], 255],
    ],
    pixels: [{ 0: 7, 1: 7, 2: 7 }],
    read: [
      [
        { origin: "SFO", delay: 12 },
        { origin: "JFK", delay: null },
      ],
      [12, null],
    ],
  };
  for (const [node, lines] of Object.entries(said))
    await expect.poll(() => running.said(node)).toEqual(lines);
  await expect.poll(() => running.lines("store")).toEqual(['[{"max":80},1]', "limits/speed { max: 80 }"]);
  expect(await running.lines("durable", "log")).toEqual(["late"]);
  expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
});

const [records, alarm, pulled, queries] = ts("operators.md", 4);
test("operators", async () => {
  const [returned, emitted, transform, aggregate, joined, total] = records.match(
    /^(source|vertex|sink)\(.*?\}\)(?=;\s*(\/\/.*?\n)?\s*(source|vertex|sink|$(?!\n)))/gms,
  );
  const [shop, till] = queries.split("\n\n");
  const step = (op, ...from) => ({
    op,
    inputs: Object.fromEntries(from.map((id) => [id, `${id}/out`])),
    outputs: ["out"],
  });
  const nodes = {
    returned: step(returned),
    emitted: step(emitted),
    transform: step(transform, "returned"),
    aggregate: step(aggregate, "transform", "emitted"),
    joined: step(joined, "returned", "emitted"),
    total: { op: total, inputs: { in: "aggregate/out" } },
    words: { op: collector, inputs: { in: "aggregate/out" } },
    readings: counter(200),
    alarm: { path: "alarm.ts", inputs: { reading: "readings/out" }, outputs: ["alarm"] },
    pulled: { before: CAMERA, code: pulled, outputs: ["frames"] },
    frame: firstOf({ source: "pulled/frames", queue_policy: "pull" }),
    shop: { path: "shop.ts", queryables: ["price"] },
    till: { code: `${till}say(cost);`, queries: { cost: "shop/price" } },
  };
  const shopFile = `import { operator } from "headrace"; import { z } from "zod";\n${shop}`;
  const done = await finish(operatorFlow(nodes, {}, { "alarm.ts": alarm, "shop.ts": shopFile }));
  const status = await done.status();
  expect(["total", "words", "alarm"].flatMap((node) => resultsOf(status, node))).toEqual([
    1,
    [{ word: "a", n: 2 }],
    3,
  ]);
  expect([await done.said("frame"), await done.said("till")]).toEqual([[1], [5]]);
});

const [tools] = ts("plugins.md", 1);
test("plugins", async () => {
  const nodes = [
    { id: "words", path: "some.words", outputs: ["out"] },
    { id: "show", path: "builtin:///print", inputs: { in: "words/out" } },
    { id: "train", path: "train.ts", outputs: ["loss"] },
  ];
  const train = operatorFile("source({ async *run() { for (;;) yield await sleep(500, 0.001); } })");
  const files = { "tools.ts": tools, "some.words": "mill wheel", "train.ts": train };
  const printed = await run({ ...files, "dataflow.yml": { name: "fit", plugins: ["tools.ts"], nodes } });
  expect(printed).toMatch(/{"word":"wheel"}.*fit has stopped/s);
});

const [executed, exported] = ts("tasks.md", 2);
test("tasks", async () => {
  expect(await program(`${executed}console.log(result);`)).toBe("2\n");
  const module = `import { taskGraph } from "headrace";\nconst tasks = ${executed.match(/\[\n.*\n\]/s)};\n${exported}`;
  expect(await run({ "tasks.ts": module }, "tasks.ts")).toMatch(/Result.*: 2\n/);
});

const [camera, detect, spans] = ts("tracing.md", 3);
test("tracing", async () => {
  const spansWith = async (detector) => {
    const folder = project({
      "flow.yml": yaml("tracing.md", 1)[0],
      "camera.ts": camera,
      "detect.ts": detector,
    });
    const { name } = await finish(join(folder, "flow.yml"));
    return JSON.parse((await cluster().cli(["trace", "list", name, "--json"])).stdout).map(
      (trace) => trace.spans,
    );
  };
  expect(await spansWith(detect)).toEqual(Array(5).fill(6));
  expect((await spansWith(`const infer = async () => {};\n${spans}`)).filter((count) => count > 1)).toEqual(
    Array(5).fill(7),
  );
});

const [component, trigger] = ts("workflows.md", 2);
test("workflows", async () => {
  const { steps, result } = parse(yaml("workflows.md", 2)[0]);
  steps[0].with = { order: { items: [1000] } };
  const parts = `import { readFile } from "node:fs/promises"; import { trigger } from "headrace";\n${component}${trigger}`;
  const triggers = [{ id: "file", use: "lines", config: { file: "two.txt" } }];
  const files = {
    "dataflow.yml": { components: ["parts.ts"], triggers, steps, result },
    "parts.ts": parts,
    "two.txt": "a\nb",
  };
  expect(await run(files)).toMatch(/(A large order: 1200\b.*){2}/s);
});

const [inBatches, batched, concurrent] = ts("heavy-vertices.md", 3);
test("heavy vertices", async () => {
  const given = "const model = (all) => all.map((n) => n + 1);\nconst askServer = async (n) => n + 1;\n";
  const after = (source, keys) => ({ inputs: { in: `${source}/out` }, outputs: ["out"], ...keys });
  const nodes = {
    numbers: counter(3),
    first: after("numbers", { code: given + inBatches }),
    second: after("first", { path: "batched.ts" }),
    third: after("second", { path: "concurrent.ts" }),
    all: { op: collector, inputs: { in: "third/out" } },
  };
  const files = { "batched.ts": given + batched, "concurrent.ts": given + concurrent };
  expect(resultsOf(await (await finish(operatorFlow(nodes, {}, files))).status(), "all")).toEqual([
    [3, 4, 5],
  ]);
});

const [ofVertex, ofCustomNode] = ts("testing.md", 2);
test("testing", async () => {
  const files = { "nodes.test.ts": ofVertex + ofCustomNode };
  const { code, stdout, stderr } = await spawnProcess([process.execPath, ...loaderFlags(), "nodes.test.ts"], {
    cwd: project(files),
  }).exited;
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/pass 2\b/);
});

const [builtin, command] = ts("CONTRIBUTING.md", 2);
test("the built-in and the command of the guide for contributors", async () => {
  const take = { path: "take.ts", params: { count: 2 }, inputs: { in: "numbers/out" }, outputs: ["out"] };
  const nodes = { numbers: counter(9), take, all: { op: collector, inputs: { in: "take/out" } } };
  const done = await finish(
    operatorFlow(nodes, {}, { "take.ts": builtin.replace("../../node-api/index.ts", "headrace") }),
  );
  expect(resultsOf(await done.status(), "all")).toEqual([[0, 1]]);

  const access = JSON.stringify({ coordinator: cluster().address, token: cluster().token });
  expect(
    await program(`${command.replaceAll('"../../', `"${packageRoot}/cli/`)}await count.handler(${access});`),
  ).toBe("2\n");
});

test("no page is left out, but for the two whose samples have suites of their own", () => {
  const left = samples.filter((sample) => sample.language === "ts" && !taken.has(sample));
  expect([...new Set(left.map(({ page }) => page))]).toEqual([
    "docs/guides/ros2.md",
    "docs/tutorial/first-cluster.md",
  ]);
});
