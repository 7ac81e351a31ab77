/** The parts of dora's Python API beyond events and `send_output`. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { Flow, flow } from "../harness/flows.ts";
import { project, shared, spawnProcess, startCluster } from "../harness/index.ts";
import { activated, filesOf, needsPython, packageFolder, tool } from "./python/setup.ts";

needsPython();
const cluster = shared(() => startCluster({ machines: { a: { env: activated } } }));
const files = filesOf("dora", "roles.py");
const role = (name: string, keys: object = {}) => ({ path: "roles.py", args: [name], ...keys });

test("raw sends, services and logging", async () => {
  const nodes = {
    client: role("client", { inputs: { in: "server/out" }, outputs: ["out"], min_log_level: "debug" }),
    server: role("server", { inputs: { in: "client/out" }, outputs: ["out"] }),
  };
  const done = await Flow.finish(cluster(), flow(nodes, {}, files));
  expect(await done.said("server")).toEqual([
    [4, 7, "x"],
    [100_000, 9, null],
    [1, 1, null],
  ]);
  expect(await done.said("client")).toEqual(["open view", "sent twice", "undeclared", { answered: true }]);
  const { entries } = await cluster().client.logs(done.name, { cursor: {} });
  const logged = entries.filter(({ stream }) => stream === "log");
  expect(logged.map(({ node, level, text, fields }) => [node, level, text, fields?.target])).toEqual([
    ["client", "warn", "before any setup", "camera"],
    ["client", "debug", "step 1", "root"],
    ["server", "error", expect.stringMatching(/^at ERROR: failed\nTraceback.*ZeroDivisionError/s), "root"],
  ]);
});

test("restarts, parameters and a failed producer", async () => {
  const nodes = {
    camera: { outputs: ["out"], code: 'await node.next(); throw new Error("lens cap");' },
    watch: role("watch", { inputs: { in: "camera/out" }, restart_policy: "on-failure" }),
    native: role("native", { params: { gain: 1 } }),
  };
  const running = await Flow.start(cluster(), flow(nodes, {}, files));
  const param = (action: string, ...args: string[]) =>
    cluster().cli(["param", action, running.name, ...args]);
  // The first value that the node is told of makes it crash.
  await Promise.all([param("set", "watch", "gain", "2"), param("set", "native", "gain", '{"x":null}')]);
  await expect.poll(() => running.said("watch")).toHaveLength(3);
  await Promise.all([param("delete", "watch", "gain"), param("delete", "native", "gain")]);
  await param("set", "camera", "crash", "true");
  expect((await running.ended()).state).toBe("failed");
  const failure = { source_node_id: "camera", affected_input_ids: ["in"], error: expect.any(String) };
  expect(await running.said("watch")).toEqual([
    [false, 0],
    [true, 1],
    ["PARAM_UPDATE", "gain", 2],
    ["PARAM_DELETED", "gain", null],
    ["NODE_FAILED", "camera", failure],
    ["INPUT_CLOSED", "in", null],
    ["STOP", "MANUAL", null],
  ]);
  expect(await running.said("native")).toEqual([{ gain: { x: null } }, { gain: 1 }]);
});

test("a built file runs, STOP_ALL ends it, and a mock node needs no daemon", async () => {
  const cwd = project({
    ...filesOf("dora", "built.py"),
    "brake.py": `from dora import DoraStatus
class Operator:
    def on_event(self, event, send_output):
        return DoraStatus.STOP_ALL`,
  });
  const env = { ...activated, PYTHONPATH: packageFolder };
  const { code, stdout, stderr } = await spawnProcess([tool("python"), "built.py"], { cwd, env }).exited;
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/Dataflow "built" stopped.*\n.*\{'out': \[2, 4\]\}/);
  const text = readFileSync(join(cwd, "built.yml"), "utf8");
  for (const version of ["1.1", "1.2"] as const) {
    expect(parse(text, { version }).nodes.slice(0, 2)).toEqual([
      { id: "clock", path: "builtin:///timer", params: { period: "1s" }, outputs: ["out"] },
      {
        id: "show",
        path: "builtin:///print",
        env: { NO: "no", TEXT: 'a: "é"\n\u2028', SMALL: 1e-7, DIGITS: "007" },
        inputs: { in: { source: "clock/out", queue_size: 1 } },
      },
    ]);
  }
});
