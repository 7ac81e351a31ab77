/** Runtime parameters. */
import { expect, test } from "vitest";
import { Flow, flow, operatorFlow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const param = (action: string, { name }: Flow, ...args: string[]) =>
  cluster().cli(["param", action, name, ...args]);

test("are checked by an operator's schema, and restart its replicas with their state", async () => {
  const op = `sink({ params: z.strictObject({ gain: z.number().default(1) }), init: () => ({ gains: [] }),
    process(_, { state: { gains }, params }) { if (gains.at(-1) !== params.gain) say([...gains, gains[gains.length] = params.gain]); } })`;
  const file = operatorFlow({
    clock: { path: "builtin:///timer", params: { period: "20ms" }, outputs: ["out"] },
    scale: { op, inputs: { in: "clock/out" }, replicas: 2, durable: true },
    helper: { path: "shell", args: "sleep 600" },
  });
  const running = await Flow.start(cluster(), file);
  await expect.poll(() => running.said("scale")).toEqual([[1], [1]]);
  const [wrong, unknown, helper] = await Promise.all([
    param("set", running, "scale", "gain", "loud"),
    param("get", running, "scael", "gain"),
    param("set", running, "helper", "gain", "2"),
  ]);
  expect(wrong).toMatchObject({ code: 2, stderr: expect.stringMatching(/gain.*number/s) });
  expect(unknown.stderr).toContain('Did you mean "scale"?');
  expect(helper).toMatchObject({ code: 1, stderr: expect.stringContaining("does not use the node API") });

  expect((await param("set", running, "scale", "gain", "2")).stdout).toContain("was restarted");
  await expect.poll(() => running.said("scale")).toEqual([[1], [1], [1, 2], [1, 2]]);
  expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
});

// It comes last, since the coordinator that it starts ends with it.
test("reach a custom node as events, survive the coordinator's restart and a move, and give way to a changed file", async () => {
  const code = `say([node.restartCount, node.params]);
    for await (const { type, id, value } of node) if (type === "param") say([id, value, node.params]);`;
  const fileWith = (params: object) => flow({ tuner: { on: "a", code, params } });
  const running = await Flow.start(cluster(), fileWith({ gain: 1 }));
  const last = async () => (await running.said("tuner")).at(-1);

  expect((await param("set", running, "tuner", "gain", "-2.5")).stdout).toContain("is now -2.5.");
  await expect.poll(last).toEqual(["gain", -2.5, { gain: -2.5 }]);
  await cluster().restartCoordinator();
  await cluster().cli(["move", running.name, "tuner", "b"]);
  await expect.poll(() => running.said("tuner")).toContainEqual([1, { gain: -2.5 }]);

  await param("set", running, "tuner", "mode", "007");
  expect(JSON.parse((await param("list", running, "tuner", "--json")).stdout)).toEqual([
    { key: "gain", value: -2.5, source: "runtime" },
    { key: "mode", value: "007", source: "runtime" },
  ]);
  await param("delete", running, "tuner", "mode");
  await expect.poll(last).toEqual(["mode", null, { gain: -2.5 }]);

  await cluster().cli(["apply", fileWith({ gain: 3 }), "--name", running.name]);
  await expect.poll(last).toEqual([2, { gain: 3 }]);
  await running.stop();
});
