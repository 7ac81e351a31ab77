/** With `preload`, a replica goes on working while its next process loads, and the change still loses nothing. */
import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { Changes } from "../../mesh/client/changes.ts";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { checker, Flow, flow } from "../harness/flows.ts";
import { isAlive, shared, startCluster, temporaryFolder } from "../harness/index.ts";

needsPython();

const WORK = ["--label", "role=work", "--gpus", "1"];
const cluster = shared(() => startCluster({ machines: { home: [], one: WORK, two: WORK }, env: activated }));

/** Each notes its pid, loads for as long as the file "slow" is there, and checks each number against its state. */
const PROGRAMS = {
  "model.ts": `
    import { appendFileSync, existsSync } from "node:fs";
    import { setTimeout as sleep } from "node:timers/promises";
    import { Node } from "headrace";
    appendFileSync(process.env.GATES + "/pids", process.pid + " ");
    while (existsSync(process.env.GATES + "/slow")) await sleep(20);
    const node = await Node.init();
    for await (const { type, value } of node) {
      if (type !== "input") continue;
      if (value !== (node.state.get("next") ?? 0)) throw new Error("out of turn: " + value);
      node.state.set("next", value + 1);
      await node.send("out", value);
    }`,
  "model.py": `import os, time
from headrace import Node
with open(os.environ["GATES"] + "/pids", "a") as pids: pids.write(f"{os.getpid()} ")
while os.path.exists(os.environ["GATES"] + "/slow"): time.sleep(0.02)
node = Node()
for event in node:
    if event.type != "input": continue
    assert event.value == node.state.get("next", 0)
    node.state["next"] = event.value + 1
    node.send("out", event.value)
`,
};

async function start(path: keyof typeof PROGRAMS, gpus: number, keys = {}) {
  const gates = temporaryFolder();
  const source = {
    on: "home",
    outputs: ["out"],
    before: 'import { existsSync } from "node:fs";',
    code: `for (let n = 0; !existsSync(${JSON.stringify(join(gates, "last"))}) && !node.signal.aborted; n++) { await node.send("out", n); await sleep(10); }`,
  };
  const deploy = { labels: { role: "work" }, resources: { gpus } };
  const model = {
    path,
    preload: true,
    env: { GATES: gates },
    inputs: { in: "source/out" },
    outputs: ["out"],
    deploy,
    ...keys,
  };
  const file = flow({ source, model, sink: { on: "home", ...checker("model/out") } }, {}, PROGRAMS);
  const running = await Flow.start(cluster(), file);
  const pids = () => readFileSync(join(gates, "pids"), "utf8").trim().split(" ").map(Number);
  const status = async () => (await running.status()).nodes.find(({ id }) => id === "model");
  const passed = async () => (await running.status()).edges.find(({ to }) => to === "sink/in").delivered;
  return {
    running,
    file,
    pids,
    status,
    /** Resolves once the command's new process is loading. `done` resolves to the command's exit code. */
    async begin(...args: string[]) {
      writeFileSync(join(gates, "slow"), "");
      const before = pids().length;
      const { exited } = cluster().spawn(args);
      await expect.poll(() => pids().length).toBeGreaterThan(before);
      return { pid: pids().at(-1), done: exited.then(({ code }) => code) };
    },
    async expectFlowing() {
      await expect.poll(passed).toBeGreaterThan((await passed()) + 20);
    },
    finishLoading: () => rmSync(join(gates, "slow")),
    async expectExactEnd() {
      writeFileSync(join(gates, "last"), "");
      const { state, error, edges } = await running.ended();
      expect([state, error]).toEqual(["finished", null]);
      expect(await running.said("sink")).toEqual([edges.find(({ to }) => to === "model/in").sent]);
    },
  };
}

/** Runs the command, and expects the old process to work on until the one that was loading takes over on `machine`. */
async function expectPreloaded(model: Awaited<ReturnType<typeof start>>, args: string[], machine: string) {
  const old = await model.status();
  const { pid, done } = await model.begin(...args);
  await model.expectFlowing();
  expect(await model.status()).toMatchObject({ state: "running", pid: old.pid, changing: true });
  const machines = await cluster().client.machines();
  expect(machines.reduce((sum, { reserved }) => sum + reserved.gpus, 0)).toBe(1);
  model.finishLoading();
  expect(await done).toBe(0);
  await expect
    .poll(model.status)
    .toMatchObject({ state: "running", pid, machine, epoch: old.epoch + 1, restarts: 0 });
}

test("a durable node works on during a restart, an apply and a drain", async () => {
  const model = await start("model.ts", 0.5, { durable: true });
  const { running, file } = model;
  await expectPreloaded(model, ["restart", running.name, "model"], "one");
  appendFileSync(join(dirname(file), "model.ts"), "\n");
  await expectPreloaded(model, ["apply", file, "--name", running.name], "one");
  await expectPreloaded(model, ["drain", "one"], "two");
  await cluster().cli(["drain", "one", "--undo"]);
  await model.expectExactEnd();
});

test("a Python node works on during a move, and keeps its state", async () => {
  const model = await start("model.py", 0.5);
  await expectPreloaded(model, ["move", model.running.name, "model", "two"], "two");
  await model.expectExactEnd();
});

test("without room for both, the old process stops first", async () => {
  const { running, begin, pids, ...model } = await start("model.ts", 0.75);
  const { done } = await begin("restart", running.name, "model");
  expect(isAlive(pids()[0])).toBe(false);
  model.finishLoading();
  expect(await done).toBe(0);
  await model.expectExactEnd();
});

test("a change outlasts the death of either process and a new coordinator, and a stop leaves no process", async () => {
  const { running, begin, status, pids, ...model } = await start("model.ts", 0.5, { durable: true });
  for (const victim of [-1, -2]) {
    const { done } = await begin("restart", running.name, "model");
    const count = pids().length;
    process.kill(pids().at(victim), "SIGKILL");
    await expect.poll(() => pids().length).toBe(count + 1);
    model.finishLoading();
    expect(await done).toBe(0);
    await expect.poll(() => pids().filter(isAlive)).toEqual([(await status()).pid]);
  }

  const moved = await begin("move", running.name, "model", "two");
  await cluster().restartCoordinator();
  const { pending } = await new Changes(cluster().client).progress(running.name);
  expect(pending).toMatchObject([{ awaits: 'it goes on while its next process loads on machine "two"' }]);
  model.finishLoading();
  await expect.poll(status).toMatchObject({ state: "running", pid: moved.pid, machine: "two" });
  await model.expectFlowing();

  await begin("move", running.name, "model", "one");
  expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
  await expect.poll(() => pids().filter(isAlive)).toEqual([]);
});
