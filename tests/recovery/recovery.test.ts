import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { checker, counter, Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { isAlive, shared, startCluster, temporaryFolder } from "../harness/index.ts";

/** Code for a node: `once(name)` is true the first time that any attempt of any node asks. */
const onceIn = (folder) => `
  import { mkdirSync } from "node:fs";
  const once = (name) => { try { mkdirSync(${JSON.stringify(folder)} + "/" + name); return true; } catch { return false; } };`;

const crashes = {
  throws: 'throw new Error("crash")',
  "is killed": 'process.kill(process.pid, "SIGKILL")',
};

describe("on two machines", () => {
  const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
  const finish = async (file) => {
    const done = await Flow.finish(cluster(), file);
    return { done, status: await cluster().client.status(done.name) };
  };

  test("a consumer that crashes gets its unfinished message again, with its state, even if it closed on its way out", async () => {
    const code = `
      try {
        for await (const event of node) {
          if (event.type !== "input") continue;
          if (event.value !== (node.state.get("seen") ?? 0)) say("got " + event.value + " after " + node.state.get("seen"));
          if (event.value % 1000 === 500 && once(event.value)) throw new Error("crash");
          node.state.set("seen", event.value + 1);
        }
      } finally {
        await node.close();
      }
      say(node.state.get("seen"));`;
    const { done, status } = await finish(
      flow({
        source: { on: "a", ...counter(3000) },
        sink: {
          on: "b",
          before: onceIn(temporaryFolder()),
          code,
          inputs: { in: "source/out" },
          restart_policy: "on-failure",
        },
      }),
    );
    expect(await done.said("sink")).toEqual([3000]);
    expect(status).toMatchObject({
      nodes: [{ restarts: 0 }, { restarts: 3 }],
      edges: [{ delivered: 3000, dropped: 0 }],
    });
  });

  test("restarts back off, and past max_restarts the failure is the dataflow's", async () => {
    const doomed = {
      code: 'say(Date.now()); throw new Error("again");',
      restart_policy: "on-failure",
      max_restarts: 2,
      restart_delay: "700ms",
    };
    const running = await Flow.start(cluster(), flow({ doomed }));
    expect(await running.ended()).toMatchObject({
      state: "failed",
      error: expect.stringMatching(/again.*"max_restarts" is 2/s),
      nodes: [{ restarts: 2 }],
    });
    const [first, second, third] = await running.said("doomed");
    expect(second - first).toBeGreaterThan(700);
    expect(third - second).toBeGreaterThan(1400);
  });

  test("with restart_policy always, a clean exit does not close the consumer's input", async () => {
    const code = 'const n = node.state.get("n") ?? 0; node.state.set("n", n + 1); await node.send("out", n);';
    const { done } = await finish(
      flow({
        source: { code, outputs: ["out"], restart_policy: "always", max_restarts: 2 },
        sink: checker("source/out"),
      }),
    );
    expect(await done.said("sink")).toEqual([3]);
  });

  test.each(Object.entries(crashes))(
    "between durable nodes each message has its effect once, if each node %s",
    async (_, crash) => {
      const before = onceIn(temporaryFolder());
      const crashAt = (condition) => `if (${condition} && once(node.id + n)) ${crash};`;
      const { done, status } = await finish(
        flow(
          {
            source: {
              on: "a",
              before,
              outputs: ["out"],
              code: `
              for (let n = node.state.get("next") ?? 0; n < 6000; n++) {
                node.state.set("next", n + 1);
                ${crashAt("n === 2500")}
                await node.send("out", n);
              }`,
            },
            relay: {
              on: "b",
              before,
              inputs: { in: "source/out" },
              outputs: ["out"],
              code: `
              for await (const { type, value: n } of node) {
                if (type !== "input") continue;
                node.state.set("sum", (node.state.get("sum") ?? 0) + n);
                await node.send("out", n);
                ${crashAt("n === 4000")}
              }
              const n = "end";
              await node.send("out", -node.state.get("sum"));
              ${crashAt("true")}`,
            },
            sink: {
              on: "a",
              before,
              inputs: { in: "relay/out" },
              code: `
              for await (const { type, value: n } of node) {
                if (type !== "input") continue;
                const seen = node.state.get("seen") ?? { count: 0, others: [] };
                node.state.set("seen", seen);
                if (n === seen.count) seen.count++;
                else seen.others.push(n);
                ${crashAt("n === 1000")}
              }
              say(node.state.get("seen"));`,
            },
          },
          { durable: true },
        ),
      );
      expect(await done.said("sink")).toEqual([{ count: 6000, others: [-(5999 * 6000) / 2] }]);
      expect(status.nodes.map(({ restarts }) => restarts)).toEqual([1, 2, 1]);
      expect(status.edges).toMatchObject([
        { sent: 6000, delivered: 6000, dropped: 0 },
        { sent: 6001, delivered: 6001, dropped: 0 },
      ]);
    },
  );

  test("a durable node that exits by itself still has its last sends delivered, once", async () => {
    const relay = {
      ...checker("source/out", 'await node.send("out", event.value); if (count === 50) process.exit(0);'),
      outputs: ["out"],
    };
    const { done } = await finish(
      flow({ source: counter(50), relay: { ...relay, durable: true }, sink: checker("relay/out") }),
    );
    expect(await done.said("sink")).toEqual([50]);
  });

  test("a durable record pipeline with replicas gives the right totals, although each part is killed", async () => {
    const folder = temporaryFolder();
    const kill = (condition) =>
      `if (${condition}) { try { process.getBuiltinModule("fs").mkdirSync(${JSON.stringify(folder)} + "/" + ctx.id); process.kill(process.pid, "SIGKILL"); } catch {} }`;
    const { status } = await finish(
      operatorFlow(
        {
          numbers: {
            outputs: ["out"],
            op: `source({ *run(ctx) { for (let n = 0; n < 200_000; n++) { ${kill("n === 150_000")} yield { key: n % 10, n }; } } })`,
          },
          total: {
            replicas: 2,
            inputs: { in: { source: "numbers/out", partition_by: "key" } },
            outputs: ["out"],
            op: `vertex({
              mode: "aggregate",
              init: () => new Map(),
              process({ key, n }, ctx) { ctx.state.set(key, (ctx.state.get(key) ?? 0) + n); ${kill("n === 180_000")} },
              finish(ctx) { for (const [key, sum] of ctx.state) ctx.emit({ key, sum }); },
            })`,
          },
          all: {
            inputs: { in: "total/out" },
            op: `sink({ init: () => [], process(record, ctx) { ctx.state.push(record); ${kill("ctx.state.length === 7")} }, finish: (ctx) => ctx.state })`,
          },
        },
        { durable: true },
      ),
    );
    const expected = Array.from({ length: 10 }, (_, key) => ({
      key,
      sum: 20_000 * key + (10 * 19_999 * 20_000) / 2,
    }));
    expect(resultsOf(status, "all")[0].sort((a, b) => a.key - b.key)).toEqual(expected);
    expect(status.nodes.reduce((sum, { restarts }) => sum + restarts, 0)).toBe(3);
  });

  test("a state that cannot be saved fails a durable node, and names the entry", async () => {
    const code = 'node.state.set("clock", { inner: new (class Clock {})() }); await node.send("out", 1);';
    const running = await Flow.start(
      cluster(),
      flow({ only: { code, outputs: ["out"], durable: true, max_restarts: 1 } }),
    );
    expect((await running.ended()).error).toContain(`the state's "clock" holds an instance of Clock`);
  });
});

describe("when a machine is lost", () => {
  const pipeline = (worker) =>
    flow(
      {
        source: {
          on: "safe",
          outputs: ["out"],
          code: `
            for (let n = node.state.get("next") ?? 0; !node.signal.aborted; n++) {
              node.state.set("next", n + 1);
              await node.send("out", n);
              await sleep(2);
            }`,
        },
        worker: {
          ...worker,
          inputs: { in: "source/out" },
          outputs: ["out"],
          code: `
            for await (const { type } of node) {
              if (type !== "input") continue;
              const count = node.state.get("count") ?? 0;
              node.state.set("count", count + 1);
              await node.send("out", count);
            }`,
        },
        sink: { on: "safe", ...checker("worker/out") },
      },
      { durable: true },
    );
  const machines = { safe: [], one: ["--label", "role=work"], two: ["--label", "role=work"] };

  async function flowing(cluster, running, beyond = 0) {
    await expect
      .poll(async () => (await cluster.client.status(running.name)).edges[1].delivered)
      .toBeGreaterThan(beyond + 50);
    return cluster.client.status(running.name);
  }

  async function expectEachOnce(running) {
    const { state, edges } = await running.stop("--grace", "30s");
    expect(state).toBe("stopped");
    expect(await running.said("sink")).toEqual([edges[0].sent]);
  }

  test("its node moves with its state, and the old copy, which was only cut off, is refused and ended", async () => {
    const cluster = await startCluster({ machines });
    const running = await Flow.start(cluster, pipeline({ deploy: { labels: { role: "work" } } }));
    const old = (await flowing(cluster, running)).nodes[1];
    cluster.daemons[old.machine].kill("SIGSTOP");
    await expect
      .poll(async () => (await cluster.client.status(running.name)).nodes[1])
      .toMatchObject({ state: "running", restarts: 1 });
    const moved = await flowing(cluster, running, (await cluster.client.status(running.name)).edges[0].sent);
    expect(moved.nodes[1].machine).not.toBe(old.machine);
    expect(isAlive(old.pid)).toBe(true);

    cluster.daemons[old.machine].kill("SIGCONT");
    await expect.poll(() => isAlive(old.pid)).toBe(false);
    await flowing(cluster, running, moved.edges[0].sent);
    await expectEachOnce(running);
  });

  test("read-file resumes on another machine, and write-file on its own, neither repeating nor losing a row", async () => {
    const cluster = await startCluster({ machines });
    const target = join(temporaryFolder(), "out.csv");
    const rows = `n\n${Array.from({ length: 15_000 }, (_, n) => `${n}\n`).join("")}`;
    const narrow = (source) => ({ in: { source, queue_size: 1, queue_policy: "backpressure" } });
    const file = operatorFlow(
      {
        read: {
          path: "builtin:///read-file",
          params: { file: "in.csv" },
          outputs: ["out"],
          deploy: { labels: { role: "work" } },
        },
        slow: {
          on: "safe",
          op: "vertex({ process: (row) => (row.n % 400 ? row : sleep(120, row)) })",
          inputs: narrow("read/out"),
          outputs: ["out"],
        },
        write: {
          path: "builtin:///write-file",
          params: { file: target },
          inputs: narrow("slow/out"),
          deploy: { labels: { role: "work" } },
        },
      },
      { durable: true },
      { "in.csv": rows },
    );
    const running = await Flow.start(cluster, file);
    await expect
      .poll(async () => (await cluster.client.status(running.name)).edges[1].delivered)
      .toBeGreaterThan(5);
    const { nodes } = await cluster.client.status(running.name);
    const victims = [...new Set([nodes[0].machine, nodes[2].machine])];
    await Promise.all(victims.map((machine) => cluster.daemons[machine].stop("SIGKILL")));
    await cluster.addDaemon("three", ["--label", "role=work"]);
    await expect.poll(async () => (await cluster.client.status(running.name)).nodes[0].restarts).toBe(1);
    await cluster.addDaemon(nodes[2].machine, ["--label", "role=work"]);
    expect(await running.ended()).toMatchObject({
      state: "finished",
      nodes: [{ restarts: 1 }, {}, { restarts: 1 }],
    });
    expect(readFileSync(target, "utf8").replaceAll("\r", "")).toBe(rows);
    expect(readdirSync(dirname(target))).toEqual(["out.csv"]);
    // Each message waits for a commit, and a busy host cuts the rows into more of them.
  }, 240_000);

  test("a pinned node waits for it, and the status says why", async () => {
    const cluster = await startCluster({ machines: { safe: [], one: [] } });
    const running = await Flow.start(cluster, pipeline({ on: "one" }));
    await flowing(cluster, running);
    await cluster.daemons.one.stop("SIGKILL");
    await expect
      .poll(async () => (await running.status()).warnings)
      .toEqual([expect.stringMatching(/"worker" waits for a machine.*"?one"?.*lost/s)]);
    await cluster.addDaemon("one");
    await flowing(cluster, running, (await running.status()).edges[0].sent);
    await expectEachOnce(running);
  });
});
