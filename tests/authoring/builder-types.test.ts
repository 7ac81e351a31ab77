/** What the real compiler makes of the shipped types, in a project made by `headrace new`. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import { packageRoot } from "../../mesh/package.ts";
import { headrace, project, spawnProcess } from "../harness/index.ts";

const tsc = (cwd: string, ...args: string[]) =>
  spawnProcess([join(packageRoot, "node_modules/.bin/tsc"), "--pretty", "false", ...args], { cwd }).exited;

const GOOD = `import { dataflow, operator, type Output, run, sink, source, vertex } from "headrace";
import { z } from "zod";
import { tableFromArrays } from "apache-arrow";
const row = z.object({ key: z.string(), n: z.number() });
const rows = source({ params: z.object({ count: z.int(), step: z.int().default(1) }), run: () => [{ key: "a", n: process.pid }] });
const total = sink({ input: row, process() {}, finish: () => 1 });
const words = sink({ process(_: string) {} });
const pair = vertex({ mode: "join", inputs: { a: row, b: z.string() }, output: row, process() {} });
const batches = operator({ inputs: { rows: z.array(row) }, outputs: { text: z.string() } });
const server = operator({ queryables: { size: { request: z.string(), reply: z.number(), handle: (text, { id }) => text.length + id.length }, any: (_, { id }) => id } });
const client = operator({ queries: { size: { request: z.string(), reply: z.number() } } });
const confused = operator({ queries: { size: { request: z.number() } } });
const scores = vertex({ input: row, batch: { size: 8 }, processBatch: (rows) => rows.map(({ n }) => (n > 0 ? { n } : new Error("low"))) });
const inserts = sink({ processBatch: (rows: { n: number }[]) => rows.length });
const flow = dataflow({ name: "types", startTimeout: "5s" });
const a = flow.node("a", rows, { params: { count: 1 }, replicas: 2, deploy: { resources: { memory: "1GiB" } } });
flow.node("inserts", inserts, { input: flow.node("scores", scores, { input: a }) });
const keys = flow.node("keys", (record) => record.key, { input: a });
const sum = flow.node("sum", total, { input: { source: a, partitionBy: "key", queuePolicy: "pull" } });
const both = flow.node("both", pair, { inputs: { a, tick: "headrace/timer/secs/1" }, outputs: ["extra"] });
flow.connect(keys, both.input("b"));
flow.node("extra", words, { input: [both.output("extra"), keys] });
const batch = flow.node("batch", batches, { inputs: { rows: a } });
const text: Output<string> = batch.output("text");
const file = flow.node("file", "file.py", { input: text, outputs: ["x"] });
flow.connect(file.output("x"), file.input("again"));
const served = flow.node("server", server);
flow.connect(flow.node("client", client).query("size"), served.queryable("size"));
flow.node("any", confused, { queries: { size: served.queryable("any") } });
const later = flow.declare<{ in: { key: string; n: number } }, object, number>("later", { input: a });
later.implement(total);
const first = flow.declare<object, { out: { n: number } }>("first");
first.implement(rows, { params: { count: 1 } });
flow.group("group", { replicas: 2 }).node("x", total, { input: a, priority: 1 });
const outcome = await run(flow);
export const results: number[] = [outcome.result(sum), ...outcome.results(later), tableFromArrays({}).numRows];
`;

const BAD = [
  'a.output("missing");',
  'both.input("c");',
  'file.output("y");',
  'served.queryable("missing");',
  'flow.node("x", words, { input: a });',
  'flow.node("x", words, { input: [keys, a] });',
  'flow.node("x", words, { input: sum });',
  'flow.node("x", words, { input: a.output("error") });',
  'flow.node("x", pair, { inputs: { c: a } });',
  'flow.node("x", pair, { inputs: { b: a } });',
  'flow.node("x", pair, { input: a });',
  'flow.node("x", batches, { inputs: { rows: keys } });',
  'flow.node("x", (record) => record.missing, { input: a });',
  'flow.node("x", (record: number) => record, { input: keys });',
  'flow.node("x", total, { input: { source: a, partitionBy: "missing" } });',
  'flow.node("x", total, { input: { source: a, queuePolicy: "shove" } });',
  'flow.node("x", total, { input: a, replica: 2 });',
  'flow.node("x", total, { input: "a/out" });',
  'flow.node("x", rows);',
  'flow.node("x", rows, { params: { count: "1" } });',
  'flow.node("x", rows, { params: { count: 1, stride: 2 } });',
  'flow.node("x", rows, { params: { count: 1 }, input: a });',
  'flow.node("x", confused, { queries: { size: served.queryable("size") } });',
  'flow.connect(flow.node("x", confused).query("size"), served.queryable("size"));',
  'flow.connect(a, both.input("b"));',
  "flow.connect(keys, sum);",
  "flow.connect(sum, a);",
  "later.implement(words);",
  "later.implement(pair);",
  "first.implement(rows);",
  'first.implement(() => ["text"]);',
  'flow.group("g").node("x", total, { input: a, replicas: 2 });',
  "outcome.result(sum).toUpperCase();",
];

/** The examples in the public doc comments, with the imports that they leave out. */
function docExamples() {
  const imports = `import { z } from "zod";
    import { Node, component, dataflow, execGraph, operator, plugin, run, sink, source, trigger, vertex } from "headrace";`;
  return globSync(["index.ts", "node-api/typescript/**/*.ts"]).flatMap((file) =>
    [...readFileSync(file, "utf8").matchAll(/@example\n \* ```ts\n(.*?) \* ```/gs)].map(
      ([, text]) => `${imports}\n${text.replace(/^ \* ?/gm, "")}`,
    ),
  );
}

test("a new project runs and has its types, under which the examples compile and wrong connections do not", async () => {
  expect(await tsc(packageRoot, "-p", "tsconfig.types.json")).toMatchObject({ code: 0 });
  const parent = project({});
  expect(await headrace(["new", "my: words"], { cwd: parent })).toMatchObject({ code: 0 });
  const cwd = join(parent, "my: words");
  const ran = await headrace(["run"], { cwd });
  expect(ran.stdout, ran.stderr).toContain(
    'Result of count: {"water":1,"turns":2,"the":3,"wheel":2,"stone":1}',
  );

  writeFileSync(join(cwd, "count.ts"), "// mine", { flag: "a" });
  const again = await headrace(["new", "my: words"], { cwd: parent });
  expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining("is not empty") });
  expect(readFileSync(join(cwd, "count.ts"), "utf8")).toContain("// mine");

  writeFileSync(join(cwd, "good.ts"), GOOD);
  const examples = docExamples();
  expect(examples.length).toBeGreaterThan(10);
  for (const [index, text] of examples.entries()) writeFileSync(join(cwd, `example-${index}.ts`), text);
  expect(await tsc(cwd)).toMatchObject({ stdout: "", code: 0 });

  writeFileSync(join(cwd, "bad.ts"), GOOD + BAD.join("\n"));
  const { stdout } = await tsc(cwd);
  const firstLine = GOOD.split("\n").length;
  expect(BAD.filter((_, index) => !stdout.includes(`bad.ts(${firstLine + index},`))).toEqual([]);
});
