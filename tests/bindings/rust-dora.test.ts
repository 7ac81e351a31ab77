/** The Rust crates that have dora's names. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { Flow, flow } from "../harness/flows.ts";
import { project, shared, spawnProcess, startCluster } from "../harness/index.ts";
import { buildRust, needsCargo } from "./rust/build.ts";

const available = needsCargo();
const built = shared(async () => (available ? buildRust("dora") : ""), 900_000);
const cluster = shared(() => startCluster());
const role = (name: string, source: string, keys: object = {}) => ({
  path: join(built(), "dora-roles"),
  args: [name],
  inputs: { in: source },
  outputs: ["out"],
  ...keys,
});

test("services keep their metadata exactly, with a server that is started by hand", async () => {
  const file = flow({
    client: role("client", "server/out"),
    server: { path: "dynamic", inputs: { in: "client/out" }, outputs: ["out"] },
  });
  const running = await Flow.start(cluster(), file);
  const PATH = project({ headrace: `#!/bin/sh\nexec "${process.execPath}" "${distFile("cli.js")}" "$@"` });
  const server = spawnProcess([join(built(), "dora-roles"), "server"], { env: { ...cluster().env, PATH } });
  expect(await server.exited).toMatchObject({ code: 0, stdout: "7\n" });
  expect(await running.ended()).toMatchObject({ state: "finished", error: null });
  expect(await running.lines("client")).toEqual(["[2.0, 300.0]"]);
});

test("values cross to and from TypeScript", async () => {
  const values = 'null, "é", new Float32Array(50_000).fill(1.5), [{ n: 2n }]';
  const code = `for await (const { type, value, metadata } of node)
    if (type === "input") say([metadata.seq, value.length, value.length ? String(value.at(-1)) : null]);`;
  const done = await Flow.finish(
    cluster(),
    flow({
      feed: { outputs: ["out"], code: `for (const value of [${values}]) await node.send("out", value);` },
      echo: role("echo", "feed/out"),
      viewer: { inputs: { in: "echo/out" }, code },
    }),
  );
  expect(await done.lines("echo")).toEqual([
    "Null 0",
    "Utf8 1",
    "Float32 50000",
    expect.stringMatching(/^Struct\("n": .*Int64\) 1$/),
  ]);
  expect(await done.said("viewer")).toEqual([
    [0, 0, null],
    [1, 1, "é"],
    [2, 50_000, "1.5"],
    [3, 1, '{"n": 2}'],
    [null, 100_000, "9"],
  ]);
  expect(await done.lines("echo", "log")).toEqual([expect.stringContaining('"undeclared" is ignored')]);
});

test("a node hears of its restart, its parameters and a failed producer, and its log can be read", async () => {
  const camera = { outputs: ["out"], code: 'await node.next(); throw new Error("lens cap");' };
  const file = flow({
    camera,
    watch: role("watch", "camera/out", { restart_policy: "on-failure" }),
    logs: role("logs", "dora/logs/warn"),
  });
  const running = await Flow.start(cluster(), file);
  await expect.poll(() => running.lines("logs")).toEqual(["LogLevel(Warn) back 1"]);
  for (const node of ["watch", "camera"])
    await cluster().cli(["param", "set", running.name, node, "a", "[1]"]);
  expect((await running.ended()).state).toBe("failed");
  expect(await running.lines("watch")).toEqual(["a=[1]", "camera failed for in", "Manual"]);
});

test("an operator can stop the dataflow", async () => {
  const operator = {
    "shared-library": join(built(), "dora_operator"),
    inputs: { tick: "dora/timer/millis/50" },
    outputs: ["out"],
  };
  const code = "for await (const event of node) say(event.value?.get(0) ?? event.type);";
  const file = flow({
    countdown: { operator },
    viewer: { inputs: { in: "countdown/out" }, code },
    idle: { code },
  });
  const running = new Flow(cluster());
  await cluster().cli(["start", file, "--name", running.name]);
  expect(await running.ended()).toMatchObject({ state: "stopped", error: null });
  expect((await running.said("viewer")).slice(0, 3)).toEqual([1, 2, 3]);
  expect(await running.said("idle")).toEqual(["stop"]);
});
