import { describe, expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { isAlive, needsProgram, shared, startCluster } from "../harness/index.ts";

const listener = "for await (const event of node) say(event.type);";

describe("a stop", () => {
  const cluster = shared(() => startCluster());

  test("follows the messages that were sent, so that none is dropped", async () => {
    const file = flow({
      source: {
        outputs: ["out"],
        code: 'for (let n = 0; !node.signal.aborted; n++) await node.send("out", n);',
      },
      sink: checker("source/out"),
      last: {
        inputs: { in: "source/out" },
        code: 'for await (const { type } of node) if (type !== "input") say(type);',
      },
    });
    const running = await Flow.start(cluster(), file);
    const { state, edges, warnings } = await running.stop("--grace", "30s");
    const [count] = await running.said("sink");
    expect(count).toBeGreaterThan(0);
    expect({ state, warnings }).toEqual({ state: "stopped", warnings: [] });
    expect(edges[0]).toMatchObject({ sent: count, delivered: count, dropped: 0 });
    expect(await running.said("last")).toEqual(["input-closed", "stop"]);
  });

  test("that is ignored becomes TERM, then KILL, and the node is named", async () => {
    const forever = "setInterval(() => {}, 1000);";
    const file = flow({
      polite: { code: listener },
      deaf: { code: forever },
      stubborn: { before: 'process.on("SIGTERM", () => say("TERM"));', code: forever },
    });
    const running = await Flow.start(cluster(), file);
    const { state, nodes, warnings } = await running.stop("--grace", "2s");
    expect(state).toBe("stopped");
    expect(warnings).toEqual([
      expect.stringMatching(/node "deaf".*SIGTERM/),
      expect.stringMatching(/node "stubborn".*SIGKILL/),
    ]);
    expect([await running.said("polite"), await running.said("stubborn")]).toEqual([["stop"], ["TERM"]]);
    expect(nodes.filter(({ pid }) => isAlive(pid))).toEqual([]);
  });

  test("does not wait out its grace for a dynamic node that never came", async () => {
    const file = flow({ source: counter(5000), viewer: { path: "dynamic", inputs: { in: "source/out" } } });
    const { state, edges } = await (await Flow.start(cluster(), file)).stop("--grace", "1h");
    expect(state).toBe("stopped");
    expect(edges).toMatchObject([{ sent: 5000, delivered: 0, dropped: 5000 }]);
  });

  test("ends a build that is under way", async () => {
    const start = cluster().spawn([
      "start",
      flow({ slow: { code: "", build: "echo $$; node -e 'setTimeout(() => {}, 600_000)'" } }),
      "--name",
      "slow",
    ]);
    const output = async () => (await cluster().client.logs("slow", { cursor: {} })).entries;
    await expect.poll(output).toHaveLength(1);
    expect(await cluster().cli(["stop", "slow"])).toMatchObject({ code: 0 });
    await start.exited;
    await expect.poll(async () => isAlive(Number((await output())[0].text))).toBe(false);
  });

  test("comes to the other nodes when one fails, and the first cause is reported", async () => {
    const file = flow({
      clock: {
        inputs: { tick: "dora/timer/millis/10" },
        outputs: ["out"],
        code: 'for await (const _ of node) await node.send("out", 1);',
      },
      faulty: {
        inputs: { in: "clock/out" },
        code: 'await node.next(); await sleep(1000); throw new Error("first cause");',
      },
      echo: { code: 'await node.next(); throw new Error("an echo");' },
    });
    const { state, error, edges } = await (await Flow.start(cluster(), file)).ended();
    expect(state).toBe("failed");
    expect(error).toMatch(/node "faulty".*first cause/s);
    expect(edges[0]).toMatchObject({ delivered: 0, dropped: edges[0].sent });
  });
});

test("a stop does not wait out its grace for a lost machine", async () => {
  const cluster = await startCluster({ machines: { a: [], b: [] } });
  const running = await Flow.start(
    cluster,
    flow({ near: { on: "a", code: listener }, far: { on: "b", code: listener } }),
  );
  cluster.daemons.b.kill("SIGSTOP");
  await cluster.client.stop(running.name, 3_600_000);
  const { state, warnings } = await running.ended();
  expect(state).toBe("stopped");
  expect(warnings).toEqual([expect.stringMatching(/node "far".*machine "b" was lost/)]);
});

test("no process outlives its daemon's SIGKILL, and the loss fails the dataflow", async (context) => {
  needsProgram(context, "pgrep");
  const cluster = await startCluster();
  const code = `
    import { spawn, execFileSync } from "node:child_process";
    spawn("sleep", ["600"]);
    spawn("sleep", ["600"], { detached: process.platform === "linux", stdio: "ignore" });
    process.on("SIGTERM", () => {});
    const childrenOf = (pid) => execFileSync("pgrep", ["-P", String(pid)], { encoding: "utf8" }).trim().split("\\n");
    say([...childrenOf(process.pid), ...childrenOf(process.ppid)].map(Number));
    block(600_000);`;
  const running = await Flow.start(cluster, flow({ parent: { code } }));
  await expect.poll(() => running.said("parent")).toHaveLength(1);
  const [pids] = await running.said("parent");
  // The two children, the node, the machine's NATS server and the watcher.
  expect(pids.filter(isAlive).length).toBeGreaterThanOrEqual(5);

  cluster.daemons.a.kill("SIGKILL");
  await expect.poll(() => pids.filter(isAlive), { timeout: 10_000 }).toEqual([]);
  expect(await running.ended()).toMatchObject({
    state: "failed",
    error: expect.stringContaining('machine "a" was lost'),
  });
  expect(await cluster.client.machines()).toMatchObject([{ id: "a", state: "lost", nodes: 0 }]);
  await cluster.addDaemon("a");
  await Flow.finish(cluster, flow({ again: { code: "" } }));
});
