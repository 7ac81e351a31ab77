/** `on_failure: continue`, and a node that stops its dataflow. */
import { expect, test } from "vitest";
import { collector, Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const crashing = { outputs: ["out"], code: 'await node.send("out", { n: 1 }); throw new Error("lens cap");' };

test("stops only the failed node's dependents, which do not take their input for whole", async () => {
  const file = operatorFlow({
    camera: { ...crashing, on: "a", on_failure: "continue", restart_policy: "on-failure", max_restarts: 1 },
    relay: { on: "b", op: "vertex({ process: (r) => r })", inputs: { in: "camera/out" }, outputs: ["out"] },
    total: { on: "a", op: collector, inputs: { in: "relay/out" }, durable: true },
    clock: { path: "builtin:///timer", params: { period: "20ms" }, outputs: ["out"] },
    other: { on: "b", op: collector, inputs: { in: "clock/out" } },
  });
  const running = await Flow.start(cluster(), file);
  const states = async () => (await running.status()).nodes.map(({ state }) => state);
  await expect.poll(states).toEqual(["failed", "stopped", "stopped", "running", "running"]);

  const during = await running.status();
  expect(during).toMatchObject({ state: "running", error: null });
  expect(during.nodes[0]?.restarts).toBe(1);
  expect(during.warnings.join("\n")).toMatch(/lens cap.*"total" was stopped, because .* "camera"/s);
  const delivered = async () => (await running.status()).edges.at(-1)?.delivered;
  await expect.poll(delivered).toBeGreaterThan(during.edges.at(-1)?.delivered as number);

  await running.stop();
  const ended = await running.status();
  expect(ended).toMatchObject({ state: "failed", error: expect.stringContaining("lens cap") });
  expect(resultsOf(ended, "total")).toEqual([]);
  expect(resultsOf(ended, "other")).toHaveLength(1);
  expect((await cluster().cli(["wait", running.name])).code).toBe(1);
});

test("also holds before the start, and when a dependent crashes at its stop", async () => {
  const file = flow({
    early: { before: 'throw new Error("no model");', code: "", outputs: ["out"], on_failure: "continue" },
    waiting: { code: "", inputs: { in: "early/out" } },
    camera: { ...crashing, on_failure: "continue" },
    touchy: { inputs: { in: "camera/out" }, code: "for await (const event of node); process.exit(2);" },
    other: { code: "await sleep(1000); say(node.signal.aborted);" },
  });
  const running = await Flow.start(cluster(), file);
  const { state, error, nodes } = await running.ended();
  expect([state, error]).toEqual(["failed", expect.stringContaining("no model")]);
  expect(nodes.map(({ state }) => state)).toEqual(["failed", "stopped", "failed", "failed", "finished"]);
  expect(await running.said("other")).toEqual([false]);
});

test("a node can stop its dataflow", async () => {
  const file = flow({
    brake: { on: "a", code: "node.stopDataflow();" },
    other: { on: "b", code: "for await (const { type } of node) say(type);" },
  });
  const running = new Flow(cluster());
  await cluster().cli(["start", file, "--name", running.name]);
  expect(await running.ended()).toMatchObject({ state: "stopped", error: null });
  expect(await running.said("other")).toEqual(["stop"]);
});
