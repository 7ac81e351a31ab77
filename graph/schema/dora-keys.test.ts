import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { compile } from "../compile/compile.ts";
import { graphSchema } from "../graph.ts";
import { loadGraph } from "../load.ts";

const compiled = (keys: string, top = "", others: object[] = []) =>
  compile({ ...parse(`{ ${top} }`), nodes: [parse(`{ id: n, ${keys} }`), ...others] });
const messages = (issues: { message: string }[]) => issues.map(({ message }) => message);

test.each<[string, object]>([
  ["operator: { python: a.py }", { operators: [{ kind: "python", path: "a.py" }] }],
  ["operator: { python: { source: a.py, conda_env: e } }", { operators: [{ path: "a.py", condaEnv: "e" }] }],
  ["operator: { shared-library: a }", { operators: [{ kind: "shared-library", path: "a" }] }],
  ["operator: { shared_library: a }", { operators: [{ kind: "shared-library", path: "a" }] }],
  ["operators: [{ id: o, wasm: a.wasm }]", { operators: [{ kind: "wasm", path: "a.wasm" }] }],
  ["path: a, git: r, tag: 1.10", { git: { repository: "r", reference: { kind: "tag" } } }],
  ["path: a, startup_timeout: 2.5", { startTimeoutMs: 2500 }],
  [`path: a, path_sha256: ${"a".repeat(64)}`, { program: { sha256: "a".repeat(64) } }],
  [
    "path: a, min_log_level: WARN, max_log_size: 1MB",
    { log: { level: "warn", fileBytes: 1e6, rotatedFiles: 5 } },
  ],
  ["path: a, min_log_level: stdout, max_rotated_files: 0", { log: { level: "debug", rotatedFiles: 0 } }],
  ["operators: [{ id: o, python: a.py, outputs: [l], send_logs_as: l }]", { sendLogsAs: "o/l" }],
  ["path: a, inputs: { t: dora/timer/micros/5000 }", { inputs: [{ source: { periodMs: 5 } }] }],
])("%s", (keys, node) => {
  const { graph, issues, warnings } = compiled(keys);
  expect([...issues, ...warnings]).toEqual([]);
  expect(graphSchema.parse(graph)).toStrictEqual(graph);
  expect(graph?.nodes[0]).toMatchObject(node);
});

test.each<[string, RegExp]>([
  ["operator: { outputs: [o] }", /names no file/],
  ["operator: { path: a.ts, wasm: a.wasm }", /has "path" and "wasm"/],
  [
    "operators: [{ id: a, python: a.py }, { id: b, python: { source: b.py, conda_env: e } }]",
    /differ in "conda_env"/,
  ],
  ["path: a, git: --upload-pack=x", /"git".*cannot begin with "-"/],
  ["path: a, git: r, rev: --orphan=x", /"rev".*cannot begin with "-"/],
  ["path: a, git: r, branch: 'a:b'", /"branch".*cannot/],
  ["path: a, git: r, branch: a, rev: b", /both "branch" and "rev"/],
  ["path: a, tag: v1", /"tag" needs "git"/],
  ["git: r, operator: { python: a.py }", /"git" is for a node with a "path"/],
  ["path: a, send_logs_as: l", /no output "l" to send its log on/],
  ["path: a, outputs: [l], send_logs_as: l, durable: true", /cannot commit/],
  ["min_log_level: info, operator: { python: a.py, min_log_level: warn }", /"min_log_level" is given twice/],
  ["path: a, inputs: { l: dora/logs/loud }", /LEVEL is debug, info, warn or error/],
  ["path: a, inputs: { l: dora/logs/info/nobody }", /there is no node "nobody"/],
  ["hub: dora-yolo@^0.5", /"hub": Headrace does not have/],
])("%s is one error", (keys, message) => {
  expect(messages(compiled(keys).issues)).toEqual([expect.stringMatching(message)]);
});

test("each key that is ignored gets a warning that names it", () => {
  const { graph, warnings } = compiled(
    `shared_memory_pool_size: 1MB, finish_grace_secs: 0, deploy: { distribute: scp },
     operator: { python: a.py, output_framing: { o: raw }, output_metadata: { o: [k] }, pattern: service-server }`,
    "debug: { enable_debug_inspection: true }, health_check_interval: 1",
  );
  expect(graph).toBeDefined();
  expect(messages(warnings).map((text) => /ignores dora's "(\w+)"/.exec(text)?.[1])).toEqual([
    ...["debug", "health_check_interval", "shared_memory_pool_size", "finish_grace_secs", "distribute"],
    ...["output_framing", "output_metadata", "pattern"],
  ]);
});

test.each<[string, string, boolean]>([
  ["std/media/v1/Image", "std/media/v1/Image", true],
  ["std/core/v1/UInt8", "std/core/v1/UInt64", true],
  ["std/core/v1/UInt64", "std/core/v1/UInt8", false],
  ["std/media/v1/Image", "std/core/v1/Bytes", true],
  ["std/core/v1/Bytes", "std/media/v1/Image", false],
  ["a/Audio[type=f32,channels=2]", "a/Audio[type=f32]", true],
  ["a/Audio", "a/Audio[type=f32]", true],
  ["a/Audio[type=i16]", "a/Audio[type=f32]", false],
  ["a/Old", "a/New", true],
  ["a/New", "a/Old", false],
])("%s may feed %s: %s", (sent, wanted, fits) => {
  const sender = { id: "s", operators: [{ id: "p", path: "p", outputs: ["o"], output_types: { o: sent } }] };
  const check = (top: string) =>
    compiled(
      `path: a, inputs: { i: s/p/o }, input_types: { i: "${wanted}" }`,
      `type_rules: [{ from: a/Old, to: a/New }], ${top}`,
      [sender],
    );
  const expected = fits ? [] : [expect.stringContaining(`expects "${wanted}" on "i"`)];
  expect([check("").issues, messages(check("").warnings)]).toEqual([[], expected]);
  expect(messages(check("strict_types: true").issues)).toEqual(expected);
});

test("a type for a port that is not there is reported", () => {
  expect(messages(compiled("path: a, outputs: [frames], output_types: { framez: T }").warnings)).toEqual([
    expect.stringMatching(/no such output\. Did you mean "frames"/),
  ]);
});

test("in a module, operators' files and local repositories start at the module, and paths in a clone do not", async () => {
  const folder = mkdtempSync(join(tmpdir(), "headrace-keys-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, "sub"));
  writeFileSync(join(folder, "flow.yml"), "nodes: [{ id: m, module: sub/m.yml }]");
  writeFileSync(
    join(folder, "sub/m.yml"),
    `{ module: { name: m }, nodes: [{ id: g, git: r.git, path: bin/g }, { id: n, operators: [
      { id: a, python: a.py }, { id: b, python: { source: b.py } }, { id: c, shared-library: c }, { id: d, wasm: d.wasm }] }] }`,
  );
  const [cloned, host] = (await loadGraph(join(folder, "flow.yml"))).graph.nodes;
  expect(cloned).toMatchObject({ git: { repository: "sub/r.git" }, program: { path: "bin/g" } });
  expect(host?.operators?.map(({ path }) => path)).toEqual(["sub/a.py", "sub/b.py", "sub/c", "sub/d.wasm"]);
});
