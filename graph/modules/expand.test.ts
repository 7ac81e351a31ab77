// biome-ignore-all lint/suspicious/noTemplateCurlyInString: parameters are written this way
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { loadGraph } from "../load.ts";

async function load(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "headrace-modules-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return loadGraph(join(folder, "flow.yml")).then(
    ({ graph }) => ({ nodes: graph.nodes, problems: [] }),
    (error) => ({ nodes: [], problems: error.message.replaceAll(`${folder}/`, "").split("\n") }),
  );
}

test("the page's example", async () => {
  const page = readFileSync(new URL("../../docs/guides/modules.md", import.meta.url), "utf8");
  const files = [...page.matchAll(/```yaml\n# (\S+)\n(.*?)```/gs)].map(([, name, text]) => [name, text]);
  expect((await load(Object.fromEntries(files))).nodes).toMatchObject([
    { id: "read" },
    { id: "very.parse", program: { path: "parts/parse.ts" }, inputs: [{ source: { node: "read" } }] },
    { id: "very.keep", params: { over: 120 }, inputs: [{ source: { node: "very.parse" } }] },
    { id: "show", inputs: [{ source: { node: "very.keep", output: "late" } }] },
  ]);
});

test("nested modules pass on ports, parameters and defaults, and the nearest setting wins", async () => {
  const { nodes, problems } = await load({
    "flow.yml": `
deploy: { labels: { top: a } }
nodes:
- { id: s, path: s, outputs: [o], inputs: { back: m/out } }
- id: m
  module: a/outer.yml
  inputs: { in: { source: s/o, queue_size: 5, queue_policy: backpressure } }
  params: { text: "it's $5 $HOME", count: 3, version: 1.10 }
  env: { A: outer, B: outer }
  build: first
  deploy: { machine: big, labels: { zone: x }, resources: { memory: 1KiB } }`,
    "a/outer.yml": `
module: { name: outer, inputs: [in], outputs: [out] }
nodes:
- { id: n, module: b/inner.yml, inputs: { data: _mod/in }, params: { copies: "\${_param.count}" }, deploy: { machine: small } }`,
    "a/b/inner.yml": `
module: { name: inner, inputs: [data], inputs_optional: [extra], outputs: [out], params: { count: 9 } }
build: second
nodes:
- id: ops
  replicas: \${_param.copies}
  operators:
  - { id: x, path: x.ts, outputs: [out], queryables: [q], inputs: { a: { source: _mod/data, queue_size: 7 }, b: _mod/extra } }
- id: tool
  path: python3
  args: --text \${_param.text} -v $PARAM_VERSION $PARAM_OTHER
  env: [{ A: own, C: "\${_param.text}" }]
  build: echo "$PARAM_TEXT"
  queries: { ask: ops/x/q }`,
  });
  expect(problems).toEqual([]);
  const [s, ops, tool] = nodes;
  expect(s?.inputs[0]?.source).toEqual({ kind: "output", node: "m.n.ops", output: "x/out" });
  expect(ops).toMatchObject({
    replicas: 3,
    operators: [{ path: "a/b/x.ts" }],
    inputs: [
      { id: "x/a", source: { node: "s" }, policy: "backpressure", queueSize: 7 },
      { id: "x/q:request:1" },
    ],
    deploy: { machine: "small", labels: { top: "a", zone: "x" }, resources: { memory: 1024 } },
  });
  expect(tool).toMatchObject({
    program: { path: "python3" },
    args: ["--text", "it's $5 $HOME", "-v", "1.10", "$PARAM_OTHER"],
    env: { A: "own", B: "outer", C: "it's $$5 $$HOME", PARAM_TEXT: "it's $$5 $$HOME", PARAM_COUNT: "3" },
    build: expect.stringMatching(/first.*second.*echo "\$PARAM_TEXT"/s),
  });
});

const header = "module: { name: m, inputs: [data], outputs: [rows] }\nnodes:\n";
const good = `${header}- { id: a, path: a, inputs: { in: _mod/data }, outputs: [rows] }`;
const wired = "module: m.yml, inputs: { data: s/out }";

test.each([
  ["module: no.yml", good, 'flow.yml:3:20  the module "no.yml" does not exist'],
  ["module: ../m.yml", good, 'flow.yml:3:20  the module "../m.yml" must be a relative path within'],
  ["module: m.yml", good, 'flow.yml:3:3  node "m": the module "m" needs the input "data"'],
  [
    "module: m.yml, inputs: { dta: s/out }",
    good,
    'flow.yml:3:37  node "m": the module "m" has no input "dta". Did you mean "data"?',
  ],
  ["module: m.yml, inputs: { data: s/ot }", good, 'flow.yml:3:43  node "m.a" reads "s/ot"'],
  [
    "module: m.yml, inputs: { data: m/row }",
    good,
    'flow.yml:3:43  the module "m" has no output "row". Did you mean "rows"?',
  ],
  [`${wired}, replicas: 2`, good, 'flow.yml:3:52  node "m" is a module, so it takes no "replicas"'],
  [`${wired}, env: { A: "\${" }`, good, 'flow.yml:3:62  node "m.a": in the variable "A"'],
  [`${wired}, params: { a-b: 1 }`, good, "only letters, digits and _"],
  [`${wired}, params: { a: 1, A: 2 }`, good, "would both be the variable PARAM_A"],
  [wired, good.replace("path", "pth"), 'm.yml:3:12  node "m.a": unknown key "pth"'],
  [wired, good.replace("_mod/data", "_mod/dta"), 'm.yml:3:35  the module has no input "dta"'],
  [wired, good.replace("_mod/data", "s/out"), 'm.yml:3:35  node "m.a" reads "m.s/out", but there is no node'],
  [wired, good.replace("path: a", 'path: "${_param.x}"'), 'm.yml:3:18  the parameter "x" has no value'],
  [wired, `${header}- { id: a, path: a }`, "m.yml:1:46  none of the module's nodes has the output"],
  [wired, `${good}\n- { id: b, path: b, outputs: [rows] }`, 'could be "a/rows" or "b/rows"'],
  [wired, `${good}\n- { id: b, module: m.yml }`, 'm.yml:4:20  the module "m.yml" includes itself'],
  [wired, "nodes: []", "m.yml:1:1  this is not a module"],
  [wired, "a: b: c", "m.yml:1:4  this is not valid YAML"],
])("%s is refused, in the right file (%#)", async (use, module, problem) => {
  const flow = `nodes:\n- { id: s, path: s, outputs: [out] }\n- { id: m, ${use} }`;
  expect((await load({ "flow.yml": flow, "m.yml": module })).problems).toEqual([
    expect.stringContaining(problem),
  ]);
});

test.each([
  [9, 1, "", "nested more than 8 levels"],
  [8, 10, "", "more than 2000 nodes"],
  [8, 1, `, params: { x: "${"${_param.x}".repeat(100)}" }`, "too large"],
])("%d levels of %d modules each are refused (%#)", async (levels, width, params, problem) => {
  const files = { "flow.yml": "nodes: [{ id: m, module: 1.yml, params: { x: abc } }]" } as Record<
    string,
    string
  >;
  for (let level = 1; level <= levels; level++) {
    const keys = level === levels ? "path: a" : `module: ${level + 1}.yml${params}`;
    const nodes = Array.from({ length: width }, (_, index) => `{ id: n${index}, ${keys} }`);
    files[`${level}.yml`] = `module: { name: m }\nnodes: [${nodes}]`;
  }
  expect((await load(files)).problems).toEqual([expect.stringContaining(problem)]);
});
