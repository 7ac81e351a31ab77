import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, expect, test } from "vitest";
import type { GraphNode } from "../../graph/graph.ts";
import { loaderFlags } from "../../mesh/package.ts";
import { needsProgram } from "../../tests/harness/needs.ts";
import { buildContextFor, commandFor } from "./command.ts";

const folder = mkdtempSync(join(tmpdir(), "headrace-command-"));
const at = (path: string) => join(folder, path);
afterAll(() => rmSync(folder, { recursive: true }));

for (const [mode, paths] of [
  [0o644, ["score.ts", "sub/score.ts", "top.py", "plain", "tool/data"]],
  [
    0o755,
    [
      "system/python3",
      "system/conda",
      "venv/bin/python",
      "system/tool",
      "system/both",
      "node_modules/.bin/both",
    ],
  ],
] as const) {
  for (const path of paths) {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), "", { mode });
  }
}
symlinkSync("../system/python3", at("sub/python"));

function command(
  path: string,
  rest: Partial<GraphNode> = {},
  env: NodeJS.ProcessEnv = {},
  gpus: number[] = [],
) {
  const node = { id: "n", program: { kind: "path", path }, args: [], env: {}, ...rest } as GraphNode;
  return commandFor(node, folder, { PATH: at("system"), ...env }, gpus);
}

test("a script runs under the loader, from the working directory first", () => {
  expect(command("score.ts", { workingDirectory: "sub", args: ["a b"] })).toMatchObject({
    program: process.execPath,
    args: [...loaderFlags(), at("sub/score.ts"), "a b"],
    cwd: at("sub"),
  });
  expect(command("top.py", { workingDirectory: "sub" })).toMatchObject({
    program: at("system/python3"),
    args: [at("top.py")],
  });
});

test("a bare name is found in node_modules/.bin, then on the daemon's PATH", () => {
  expect(command("both").program).toBe(at("node_modules/.bin/both"));
  expect(command("tool", { env: { PATH: "/data" } })).toMatchObject({
    program: at("system/tool"),
    env: { PATH: "/data" },
  });
});

test("a virtualenv's link is not resolved", () => {
  expect(command("sub/python").program).toBe(at("sub/python"));
});

test("variables come from the daemon's environment", () => {
  const { program, env } = command(
    "$WHERE/tool",
    { env: { WHERE: "x", COPY: "$WHERE" } },
    { WHERE: "system" },
  );
  expect([program, env.WHERE, env.COPY]).toEqual([at("system/tool"), "x", "system"]);
});

test("Headrace's Python packages come first for a node, and not at all for its build", () => {
  const env = { PYTHONPATH: "mine" };
  expect(command("tool", { env }).env).toMatchObject({
    PYTHONPATH: expect.stringMatching(/^\/.*\/node-api\/python:mine$/),
    PYTHONUNBUFFERED: "1",
    HEADRACE_PYTHON: at("system/python3"),
  });
  expect(command("tool", {}, { PYTHONUNBUFFERED: "" }).env.PYTHONUNBUFFERED).toBe("");
  expect(buildContextFor({ env } as GraphNode, folder, {}).env.PYTHONPATH).toBe("mine");
});

test("a .py file runs under the active virtualenv, unless the node names another Python", () => {
  const env = { VIRTUAL_ENV: at("venv") };
  expect(command("top.py", {}, env).program).toBe(at("venv/bin/python"));
  expect(command("top.py", { env: { HEADRACE_PYTHON: "sub/python" } }, env).program).toBe(at("sub/python"));
  expect(() => command("top.py", {}, { VIRTUAL_ENV: at("gone") })).toThrow(/no Python at .*VIRTUAL_ENV/);
});

test("conda_env puts the whole host under conda", () => {
  const host = { program: { kind: "host" }, operators: [{ kind: "python", condaEnv: "-x" }] } as GraphNode;
  const { program, args, env } = command("", host);
  expect([program, ...args.slice(0, 4)]).toEqual([
    at("system/conda"),
    "run",
    "--no-capture-output",
    "--name=-x",
    process.execPath,
  ]);
  expect(env.HEADRACE_PYTHON).toBe("python");
});

test("reserved GPUs are positions among the daemon's own", () => {
  const devices = (own: string | undefined, gpus: number[]) =>
    command("tool", {}, { CUDA_VISIBLE_DEVICES: own }, gpus).env.CUDA_VISIBLE_DEVICES;
  expect(devices(undefined, [0, 2])).toBe("0,2");
  expect(devices("4,GPU-ab,6", [1, 2])).toBe("GPU-ab,6");
  expect(devices(undefined, [])).toBeUndefined();
  expect(() => devices("4", [1])).toThrow(/lists only 1/);
});

test.each<[string, Partial<GraphNode>, RegExp]>([
  [
    "scor.ts",
    {},
    /^node "n" cannot start: its program "scor.ts" is not in .*\. Did you mean "score.ts"\? .*not shipped/,
  ],
  [
    "score.ts",
    { workingDirectory: "systen" },
    /"systen" does not exist\. Did you mean "system"\? .*not shipped/,
  ],
  ["score.ts", { workingDirectory: "plain" }, /is a file/],
  ["plain", {}, /not executable.*chmod/],
  ["sub", {}, /is a folder/],
  ["tool", { cpuAffinity: [0] }, /needs taskset/],
])("%s with %j is one clear error", (path, rest, message) => {
  expect(() => command(path, rest)).toThrow(message);
});

test.runIf(process.platform === "linux")(
  "cpu_affinity pins the process, and refuses a CPU that is not there",
  (context) => {
    needsProgram(context, "taskset", "cat");
    const cpu = Number(/Cpus_allowed_list:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))?.[1]);
    const { program, args } = command(
      "cat",
      { args: ["/proc/self/status"], cpuAffinity: [cpu] },
      process.env,
    );
    expect(execFileSync(program, args, { encoding: "utf8" })).toContain(`Cpus_allowed_list:\t${cpu}\n`);
    expect(() => command("cat", { cpuAffinity: [cpu, 1000] }, process.env)).toThrow(/names CPU 1000,/);
  },
);
