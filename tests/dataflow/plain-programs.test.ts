/** Programs that do not use the node API. */
import { expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { isAlive, shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const shell = (args: string, keys: object = {}) => ({ path: "shell", args, ...keys });
const untilStop = { code: "for await (const event of node);" };

test("a helper does not hold the start, and is ended once the nodes have finished", async () => {
  const file = flow({ viewer: shell("sleep 600"), source: counter(3), sink: checker("source/out") });
  const done = await Flow.finish(cluster(), file);
  const { nodes, warnings } = await done.status();
  expect(await done.said("sink")).toEqual([3]);
  expect(nodes[0]).toMatchObject({ id: "viewer", state: "stopped" });
  expect(isAlive(nodes[0]?.pid as number)).toBe(false);
  expect(warnings).toEqual([]);
});

test("a node without ports that uses the API is waited for, and keeps the dataflow running", async () => {
  const slow = { before: "await sleep(2500);", code: 'await sleep(300); say("done");' };
  const done = await Flow.finish(cluster(), flow({ slow, source: counter(1) }));
  expect(await done.said("slow")).toEqual(["done"]);
});

test("a program with a start_timeout of its own is waited for, and then goes on as a helper", async () => {
  const running = await Flow.start(
    cluster(),
    flow({ quiet: shell("sleep 600", { start_timeout: "200ms" }) }),
  );
  expect(await running.lines("quiet", "headrace")).toEqual([
    expect.stringMatching(/within 200ms.*as a helper/),
  ]);
  expect(await running.stop("--grace", "100ms")).toMatchObject({ state: "stopped", error: null });
});

test("helpers alone run until they are stopped, and can be restarted and moved", async () => {
  const file = flow({ once: shell("true"), server: shell("echo $HEADRACE_MACHINE; sleep 600", { on: "a" }) });
  const running = await Flow.start(cluster(), file);
  await expect.poll(() => running.lines("server")).toEqual(["a"]);
  expect((await cluster().cli(["restart", running.name, "server"])).code).toBe(0);
  await expect.poll(() => running.lines("server")).toEqual(["a", "a"]);
  expect((await cluster().cli(["move", running.name, "server", "b"])).code).toBe(0);
  await expect.poll(() => running.lines("server")).toEqual(["a", "a", "b"]);
  expect(await running.stop()).toMatchObject({ state: "stopped", warnings: [] });
});

test("a helper is restarted by its policy, and then its failure is the dataflow's", async () => {
  const crashing = shell("until [ -e go ]; do sleep 0.05; done; echo no display >&2; exit 3", {
    restart_policy: "on-failure",
    max_restarts: 1,
    on: "a",
  });
  const node = { on: "a", code: `(await import("node:fs")).writeFileSync("go", ""); ${untilStop.code}` };
  const running = new Flow(cluster());
  await cluster().cli(["start", flow({ crashing, node }), "--name", running.name]);
  const { state, error, nodes } = await running.ended();
  expect([state, nodes[0]?.restarts]).toEqual(["failed", 1]);
  expect(error).toMatch(/"crashing" on machine "a" exited with code 3\..*no display/s);
});

test("a helper outlasts the nodes at a stop", async () => {
  const server = shell("echo $$ > pid; exec sleep 600", { on: "a" });
  const code = `${untilStop.code} await sleep(400);
    say(process.kill(Number((await import("node:fs")).readFileSync("pid", "utf8")), 0));`;
  const running = await Flow.start(cluster(), flow({ server, client: { on: "a", code } }));
  expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
  expect(await running.said("client")).toEqual([true]);
});

test("a program that exits with 0 before it connects has finished, with a warning", async () => {
  const file = flow({
    source: { on: "a", ...counter(5) },
    early: shell("true", { on: "a", inputs: { in: "source/out" }, outputs: ["out"] }),
    sink: { on: "b", inputs: { in: "early/out" }, code: "for await (const { type } of node) say(type);" },
  });
  const done = await Flow.finish(cluster(), file);
  const { warnings, edges } = await done.status();
  expect(await done.said("sink")).toEqual(["input-closed"]);
  expect(warnings).toEqual([expect.stringMatching(/"early" .* without connecting, so it has finished/)]);
  expect(edges[0]).toMatchObject({ sent: 5, delivered: 0, dropped: 5 });
});
