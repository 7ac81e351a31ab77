import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { compile } from "./compile/compile.ts";
import { graphSchema } from "./graph.ts";
import { loadGraph } from "./load.ts";
import { InvalidGraphError } from "./problems.ts";

const folder = mkdtempSync(join(tmpdir(), "headrace-graph-"));
const file = join(folder, "flow.yml");
afterAll(() => rmSync(folder, { recursive: true }));

function load(content: string | Buffer) {
  writeFileSync(file, content);
  return loadGraph(file);
}

/** The node that `keys` describe, beside a node `s` with the output `o`. */
async function nodeOf(keys: string, top = "") {
  const { graph } = await load(`${top}\nnodes:\n- { ${keys} }\n- { id: s, path: s, outputs: [o] }`);
  return graph.nodes[0];
}

/** The lines of the error, without the file's name. */
async function problemsOf(content: string | Buffer): Promise<string[]> {
  const error = await load(content).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InvalidGraphError);
  return error.message.split("\n").map((line: string) => line.slice(file.length + 1));
}

describe("a valid file", () => {
  test("gets every default", async () => {
    const text = "nodes:\n- id: a\n  path: $BIN/a\n  outputs:\n  env:\n";
    const loaded = await load(text);
    const node = {
      id: "a",
      program: { kind: "path", path: "$BIN/a" },
      args: [],
      env: {},
      params: {},
      inputs: [],
      outputs: [],
      replicas: 1,
      startTimeoutMs: 30_000,
      deploy: { labels: {}, resources: { cpus: 0, memory: 0, gpus: 0 } },
    };
    const graph = { version: 1, exitWhenNodesFinish: false, nodes: [node] };
    expect(loaded).toStrictEqual({ graph, folder, text, warnings: [] });
  });

  test("lays a node's settings over the top-level ones", async () => {
    const top = `
env: { A: a, B: b }
start_timeout: 2m
deploy: { machine: m, labels: { x: a, y: b }, resources: { cpus: 2, memory: 1KiB } }`;
    const keys = "id: a, path: a, env: { B: c }, deploy: { labels: { y: c }, resources: { cpus: 0 } }";
    expect(await nodeOf(keys, top)).toMatchObject({
      env: { A: "a", B: "c" },
      startTimeoutMs: 120_000,
      deploy: { machine: "m", labels: { x: "a", y: "c" }, resources: { cpus: 0, memory: 1024, gpus: 0 } },
    });
  });

  test.each([
    ["s/o", "", "backpressure", 1024],
    ["{ source: s/o, queue_size: 1 }", "", "drop_oldest", 1],
    ["{ source: s/o, queue_policy: drop_oldest }", "", "drop_oldest", 10],
    ["{ source: s/o, queue_size: 2, queue_policy: backpressure }", "", "backpressure", 2],
    ["{ source: s/o, queue_size: 2 }", "queue_policy: backpressure", "backpressure", 2],
    ["s/o", "queue_policy: drop_oldest", "drop_oldest", 10],
    ["dora/timer/secs/1", "queue_policy: backpressure", "drop_oldest", 1],
  ])("gives the input %s under %j the queue %s %d", async (input, top, policy, queueSize) => {
    const node = await nodeOf(`id: a, path: a, inputs: { i: ${input} }`, top);
    expect(node?.inputs).toMatchObject([{ policy, queueSize }]);
  });

  test.each([
    ["dora/timer/millis/20", { kind: "timer", periodMs: 20 }],
    ["headrace/timer/secs/2", { kind: "timer", periodMs: 2000 }],
    ["dora/timer/hz/0.5", { kind: "timer", periodMs: 2000 }],
    ["a.b/left/image", { kind: "output", node: "a.b", output: "left/image" }],
  ])("reads the source %s", async (written, source) => {
    const node = await nodeOf(`id: a.b, path: a, outputs: [left/image], inputs: { x/y: ${written} }`);
    expect(node?.inputs).toMatchObject([{ id: "x/y", source }]);
  });

  test.each([
    "custom: { source: p, args: x 'y z', envs: { A: 1 }, working-directory: w }, deploy: { machine: m }",
    "custom: { path: p, source: Local, args: [x, y z] }, env: [A: 1], deploy: { machine: m, working_dir: w }",
    "custom: { run: p x 'y z', env: [A: 1] }, _unstable_deploy: { machine: m, working_dir: w }",
  ])("reads dora's spelling %s", async (keys) => {
    const modern = "path: p, args: [x, y z], env: { A: 1 }, working-directory: w, deploy: { machine: m }";
    const expected = await nodeOf(`id: a, ${modern}`);
    expect(expected).toMatchObject({ args: ["x", "y z"], env: { A: "1" }, workingDirectory: "w" });
    expect(await nodeOf(`id: a, ${keys}`)).toEqual(expected);
  });

  test("knows the dynamic and shell paths", async () => {
    expect(await nodeOf("id: a, path: dynamic")).toMatchObject({ program: { kind: "dynamic" } });
    expect(await nodeOf("id: a, path: shell, args: echo 'a' > b")).toMatchObject({
      program: { kind: "path", path: "sh" },
      args: ["-c", "echo 'a' > b"],
    });
  });

  test("keeps numbers as written where they are text", async () => {
    const keys = `id: 007, path: a, args: [1e3], outputs: [1.0], inputs: { 01: 007/1.0 }, cpu_affinity: [01],
  env: { V: &v 1.10, W: *v, T: True, constructor: 12345678901234567890 }, params: { v: [*v] },
  deploy: { labels: { 1.20: 0x10 }, resources: { cpus: 1.50 } }`;
    expect(await nodeOf(keys)).toMatchObject({
      id: "007",
      args: ["1e3"],
      inputs: [{ id: "01" }],
      cpuAffinity: [1],
      env: { V: "1.10", W: "1.10", T: "True", constructor: "12345678901234567890" },
      params: { v: [1.1] },
      deploy: { labels: { "1.20": "0x10" }, resources: { cpus: 1.5 } },
    });
  });

  test("merges anchors: a node's own keys first, then the earlier anchor", async () => {
    const top = "x-one: &one { path: one, build: one }\nx-two: &two { path: two, args: two }";
    expect(await nodeOf("id: a, build: own, <<: [*one, *two]", top)).toMatchObject({
      program: { path: "one" },
      args: ["two"],
      build: "own",
    });
  });

  test("warns of settings that do nothing", async () => {
    const { warnings } = await load(`communication: { zenoh: {} }
nodes:
- { id: a, path: a, inputs: { t: { source: dora/timer/secs/1, queue_size: 5 } } }`);
    expect(warnings).toEqual([
      { file, line: 1, column: 1, message: expect.stringContaining("ignores") },
      { file, line: 3, column: 34, message: expect.stringContaining("never pile up") },
    ]);
  });

  const clean = "nodes:\n- id: é😀\n  path: a\n  build: |\n    one\n    two\n";
  test.each([
    ["a byte-order mark", Buffer.from(`\ufeff${clean}`)],
    ["CRLF", Buffer.from(clean.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(clean.replaceAll("\n", "\r"))],
    ["UTF-16LE", Buffer.from(clean, "utf16le")],
    ["UTF-16BE", Buffer.from(clean, "utf16le").swap16()],
    ["marked UTF-16LE", Buffer.from(`\ufeff${clean}`, "utf16le")],
    ["marked UTF-16BE", Buffer.from(`\ufeff${clean}`, "utf16le").swap16()],
  ])("reads the same with %s", async (_, bytes) => {
    expect(await load(bytes)).toEqual(await load(clean));
  });

  const priced = "nodes:\n  - id: Köln\n    path: a\n    env:\n      UNIT: €\n";
  test.each([
    ["Windows-1252", Buffer.from(priced.replace("€", "\x80"), "latin1"), /Windows-1252, which gives "Köln"/],
    ["tabs", priced.replaceAll("  ", "\t"), /indented with a tab/],
    ["no-break spaces", priced.replaceAll(" ", "\u00a0"), /no-break/],
    [
      "one line that is indented with no-break spaces",
      priced.replace("  UNIT", "\u00a0\u00a0UNIT"),
      /no-break/,
    ],
  ])("reads the same, and warns, with %s", async (_, content, message) => {
    const { graph, warnings } = await load(content);
    expect(graph).toEqual((await load(priced)).graph);
    expect(warnings.map((warning) => warning.message)).toEqual([expect.stringMatching(message)]);
  });

  test("may have comments in any code page, quoted numbers, and tabs or no-break spaces within values", async () => {
    const text = '# \xe4\xee\xec\nnodes: [{ id: a, path: a, replicas: "2", durable: yes }]';
    expect(await load(Buffer.from(text, "latin1"))).toMatchObject({
      graph: { nodes: [{ replicas: 2, durable: true }] },
      warnings: [],
    });
    const { env } = (await load("nodes:\n- id: a\n  path: a\n  env:\n    A: |\n      x:\u00a0y\n      \tz"))
      .graph.nodes[0];
    expect(env).toEqual({ A: "x:\u00a0y\n\tz\n" });
  });

  test.each([
    ["env: { MODE: “fast” }", /curly quotes in "“fast”"/],
    ["args: --label “late flights”", /curly quote/],
    ["args: –min 3", /long dash/],
    ["env: { MODE: fast\u00a0 }", /invisible space/],
    ["params: { zip: 01234 }", /01234 is read as the number 1234/],
  ])("warns of %s", async (keys, message) => {
    const { warnings } = await load(`nodes: [{ id: a, path: a, ${keys} }]`);
    expect(warnings.map((warning) => warning.message)).toEqual([expect.stringMatching(message)]);
  });
});

describe("an invalid file", () => {
  test("is told where a key of placement belongs", async () => {
    await expect(nodeOf("id: a, path: a, machine: beefy")).rejects.toThrow('It belongs under "deploy".');
  });

  test("gets all its problems at once, in order, each in its place", async () => {
    const content = `queue_policy: drop-oldest
nodes:
  - id: read
    pth: read.ts
    outputs: [rows]
  - id: score
    custom:
      source: score.ts
      inputs:
        a: read/row
        b: { source: raed/rows, queue_size: 1.5 }
        c: dora/timer/milis/10
  - path: x
  - id: read
`;
    expect(await problemsOf(content)).toEqual([
      `1:15  "queue_policy" must be "backpressure" or "drop_oldest" or "pull", but it is the text "drop-oldest". Did you mean "drop_oldest"?`,
      `4:5  node "read": unknown key "pth". Did you mean "path"?`,
      `10:12  node "score" reads "read/row", but "read" has no output "row". Did you mean "rows"?`,
      `11:22  node "score" reads "raed/rows", but there is no node "raed". Did you mean "read"?`,
      `11:45  node "score": "custom.inputs.b.queue_size" must be a whole number, but it is 1.5.`,
      `12:12  node "score": "custom.inputs.c": "dora/timer/milis/10" is not a timer. Did you mean "millis"?`,
      `13:5  node 3: the key "id" is missing.`,
      `14:5  node "read" has no "path". Name its program, or write "path: dynamic" to start it by hand.`,
      `14:9  two nodes have the id "read". Rename one.`,
    ]);
  });

  test.each([
    ["ouputs: [o], inputs: { i: a/o }", 'Did you mean "outputs"?'],
    ["outputs: o, inputs: { i: a/o }", '"outputs" must be a list'],
    ["inputs: { i: o }", "is not a source"],
    ["inputs: { i: dora/timers/secs/1 }", "A timer is written"],
    ["inputs: { i: dora/timer/hz/0 }", "between 1ms and 24 days"],
    ["inputs: { i: { source: dora/timer/hz/1, queue_size: 65537 } }", "at most 65536"],
    ["source: b", '"path" and "source" mean the same'],
    ["path: b", 'the key "path" is already given on line 1'],
    ["args: it's", "never closed"],
    ["env: { A: }", '"env.A" must be text, but it is empty'],
    ["env: { __proto__: a }", "cannot be a key"],
    ["params: { a: [9007199254740993] }", '"params.a[0]": JSON cannot hold 9007199254740993'],
    ["params: { a: .inf }", "JSON cannot hold .inf"],
    ["params: { a: {{ b }} }", "a key must be text"],
    ["params: { a: !!binary aGk= }", "not valid YAML"],
    ["params: &p { a: *p }", 'no anchor "&p"'],
    ["<<: 5", "merges a mapping"],
    ["start_timeout: 0", "longer than zero"],
    ['"\\e[2J\\n\\u202e": 1', 'unknown key "\\u001b[2J\\n\\u202e"'],
  ])("with %s gets one message", async (keys, message) => {
    expect(await problemsOf(`nodes: [{ id: a, path: a, ${keys} }]`)).toEqual([
      expect.stringContaining(message),
    ]);
  });

  const bomb = Array.from(
    { length: 40 },
    (_, level) => `x-${level + 1}: &${level + 1} [*${level}, *${level}]`,
  );
  test.each([
    ["nothing", "", "1:1  this is not a dataflow"],
    ["no nodes", "nodes: []", '1:8  "nodes" must not be an empty list'],
    [
      "a tab whose width matters",
      "nodes:\n- id: a\n  env:\n\tpath: a",
      "4:1  this line is indented with a tab",
    ],
    [
      "too many variables",
      `env: [&a { A: a, B: b }${", *a".repeat(500)}]\nnodes: [{ id: a, path: a }]`,
      "limit is 1000",
    ],
    ["two documents", "nodes: []\n---\nnodes: []", "2:1  a second YAML document"],
    [
      "Windows-1251",
      Buffer.from("nodes:\n- id: \xe4\xee\xec", "latin1"),
      "2:7  this is neither UTF-8, UTF-16",
    ],
    ["an alias bomb", `x-0: &0 a\n${bomb.join("\n")}`, "would be too large"],
    ["deep nesting", `a: ${"[".repeat(100)}${"]".repeat(100)}`, "nested more than 64"],
    ["very deep nesting", `a: ${"[".repeat(20_000)}`, "nested more than 64"],
    ["too many bytes", "#".repeat(2 ** 20 + 1), "larger than 1MiB"],
    ["too many nodes", `nodes: [${"{},".repeat(2001)}]`, "the limit is 2000"],
    ["a bad default", "env: { A=: a }\nnodes: [{ id: a, path: a }, { id: b, path: b }]", "1:12  "],
  ])("with %s gets one message", async (_, content, message) => {
    expect(await problemsOf(content)).toEqual([expect.stringContaining(message)]);
  });

  test("gets a bounded list of problems", async () => {
    const problems = await problemsOf(`nodes: [${"{},".repeat(500)}]`);
    expect(problems.slice(100)).toEqual([" has more problems than these 100."]);
  });

  test("may be missing, or a folder", async () => {
    const missing = join(folder, "missing.yml");
    await expect(loadGraph(missing)).rejects.toMatchObject({
      code: "invalid",
      problems: [{ file: missing, message: "does not exist. Check the path." }],
    });
    await expect(loadGraph(folder)).rejects.toThrow("is a folder");
  });
});

test("any value under any key gives a valid graph or an issue, and never a crash", () => {
  const keys = fc.constantFrom(
    ...["id", "path", "args", "env", "inputs", "outputs", "params", "deploy", "custom", "source", "run"],
    ...["labels", "resources", "memory", "queue_size", "start_timeout", "cpu_affinity", "constructor"],
  );
  const { entries } = fc.letrec<{ entries: Record<string, unknown> }>((tie) => ({
    entries: fc.dictionary(
      keys,
      fc.oneof({ maxDepth: 3 }, fc.jsonValue({ maxDepth: 1 }), fc.constantFrom("a/o", "", 1), tie("entries")),
      { maxKeys: 2 },
    ),
  }));
  const isSound = fc.property(entries, (changes) => {
    const { graph, issues } = compile({ nodes: [{ id: "a", path: "a", outputs: ["o"], ...changes }] });
    if (graph) expect(graphSchema.parse(graph)).toEqual(graph);
    else expect(issues).not.toEqual([]);
  });
  fc.assert(isSound, { seed: 1, numRuns: 1000 });
});
