/** The source `dora/logs`. */
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const reader = (source: string) => ({
  inputs: { logs: source },
  code: `for await (const { type, value } of node) {
    if (type !== "input") continue;
    const { node_id, level, message } = JSON.parse(value);
    say(node_id + " " + level + " " + message);
  }`,
});

test("carries the entries of all other nodes from every machine, by level and node, and then closes", async () => {
  const file = flow({
    near: { on: "a", code: 'node.log.debug("fine"); node.log.error("broken");' },
    far: { on: "b", code: 'console.log("plain"); await sleep(300); node.log.warn("late");' },
    all: reader("dora/logs"),
    loud: reader("dora/logs/warn"),
    one: reader("dora/logs/info/far"),
  });
  const done = await Flow.finish(cluster(), file);
  const said = async (node: string) => (await done.said(node)).sort();
  expect(await said("all")).toEqual([
    "far INFO plain",
    "far WARN late",
    "near DEBUG fine",
    "near ERROR broken",
  ]);
  expect(await said("loud")).toEqual(["far WARN late", "near ERROR broken"]);
  expect(await said("one")).toEqual(["far INFO plain", "far WARN late"]);
});

test("sends each entry once although its node is killed and moved, up to the stop", async () => {
  const code = "let n = 0; for (; !node.signal.aborted; await sleep(5)) node.log.info(String(n++));";
  const running = await Flow.start(
    cluster(),
    flow({ writer: { code }, all: reader("dora/logs/info/writer") }),
  );
  const count = async () => (await running.said("all")).length;
  const logNode = async () => (await running.status()).nodes.find(({ id }) => id === "dora");
  await expect.poll(count).toBeGreaterThan(0);
  process.kill((await logNode())?.pid as number, "SIGKILL");
  await expect.poll(logNode).toMatchObject({ restarts: 1, state: "running" });
  const other = (await logNode())?.machine === "a" ? "b" : "a";
  expect((await cluster().cli(["move", running.name, "dora", other])).code).toBe(0);
  await expect.poll(count).toBeGreaterThan((await count()) + 50);
  expect(await running.stop()).toMatchObject({ state: "stopped", warnings: [] });
  const said = await running.said("all");
  expect(said).toEqual(said.map((_, n) => `writer INFO ${n}`));
});
