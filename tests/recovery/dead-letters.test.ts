/** Messages that crash their consumers, the timeouts, and restarts of nodes that no daemon launches. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loaderFlags } from "../../mesh/package.ts";
import { counter, Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { project, shared, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";

const PATIENCE = { timeout: 20_000, interval: 200 };
const quickly = { restart_policy: "on-failure", restart_delay: 0.01 };

describe("on a cluster", () => {
  const cluster = shared(() => startCluster({ machines: { a: [] } }));
  const letters = async (...args: string[]) => {
    const { stdout, stderr } = await cluster().cli(["letters", ...args, "--json"]);
    return stdout ? JSON.parse(stdout) : stderr;
  };

  test("a large message that crashes a durable node is set aside, and a retry reaches only that input", async () => {
    const fixed = join(temporaryFolder(), "fixed");
    const reader = (check: string) => `
      for await (const { type, value, metadata } of node) {
        if (type !== "input") continue;
        ${check}
        say([metadata.n, value.length]);
      }`;
    const running = await Flow.start(
      cluster(),
      flow({
        source: {
          outputs: ["out"],
          code: `for (const n of [0, 1, 2]) await node.send("out", "x".repeat(n === 1 ? 3e6 : 1), { n });
            for await (const event of node);`,
        },
        picky: {
          ...quickly,
          durable: true,
          inputs: { in: "source/out" },
          before: 'import { existsSync } from "node:fs";',
          code: reader(
            `if (metadata.n === 1 && !existsSync(${JSON.stringify(fixed)})) throw new Error("too long");`,
          ),
        },
        other: { inputs: { in: "source/out" }, code: reader("") },
      }),
    );
    await expect.poll(() => running.said("picky"), PATIENCE).toContainEqual([2, 1]);
    const [{ id }] = await letters("list", running.name);
    expect(await letters("show", running.name, id)).toMatchObject({
      node: "picky",
      input: "in",
      tries: 3,
      metadata: { n: 1 },
      failure: expect.stringContaining("too long"),
    });
    expect((await running.status()).warnings.join()).toContain(
      '1 message was set aside after crashing node "picky"',
    );

    await letters("retry", running.name, id);
    await expect
      .poll(() => letters("list", running.name), PATIENCE)
      .toMatchObject([{ tries: 4, retrying: false }]);
    writeFileSync(fixed, "");
    await letters("retry", running.name, id);
    await expect.poll(() => letters("list", running.name), PATIENCE).toEqual([]);
    expect((await running.stop()).edges[0]).toMatchObject({ delivered: 2, dropped: 1 });
    expect((await running.said("picky")).filter(([n]) => n === 1)).toEqual([[1, 3e6]]);
    expect(await running.said("other")).toHaveLength(3);
  });

  test("records that crash a vertex are set aside one by one, however they crash it", async () => {
    const nodes = {
      make: {
        code: 'await node.send("out", Array.from({ length: 3000 }, (_, n) => ({ n })));',
        outputs: ["out"],
      },
      work: {
        op: `vertex({
          init: () => ({ seen: 0 }),
          process({ n }, ctx) {
            if (n === 100) throw new Error("not this one");
            if (n === 2000) process.kill(process.pid, "SIGKILL");
            return { n, seen: ++ctx.state.seen, ...(n === 2500 && { unsendable: new Map() }) };
          },
        })`,
        inputs: { in: "make/out" },
        outputs: ["out"],
        max_tries: 2,
      },
      count: {
        op: "sink({ init: () => [0, 0], process: ({ seen }, ctx) => { ctx.state = [ctx.state[0] + 1, seen]; }, finish: (ctx) => ctx.state })",
        inputs: { in: "work/out" },
      },
    };
    const done = await Flow.finish(cluster(), operatorFlow(nodes, { durable: true }));
    const status = await done.status();
    expect(resultsOf(status, "count")).toEqual([[2997, 2997]]);
    expect(status.edges.map(({ records, dropped }) => [records, dropped])).toEqual([
      [2997, 0],
      [2997, 0],
    ]);
    expect(status.warnings).toContainEqual(
      expect.stringContaining('3 records were set aside after crashing node "work"'),
    );
    const shown = await Promise.all(
      (await letters("list", done.name)).map(({ id }) => letters("show", done.name, id)),
    );
    expect(shown.map(({ value, tries }) => [value, tries])).toEqual(
      [100, 2000, 2500].map((n) => [[{ n }], 2]),
    );
  });

  test("a record that is retried comes alone, and its letter goes", async () => {
    const mended = join(temporaryFolder(), "mended");
    const nodes = {
      make: {
        code: 'await node.send("out", [1, 2, 3]); await sleep(60_000, 0, { signal: node.signal }).catch(() => {});',
        outputs: ["out"],
      },
      work: {
        op: `sink({
          init: () => [],
          async process(n, ctx) {
            if (n === 2) await (await import("node:fs/promises")).stat(${JSON.stringify(mended)});
            ctx.state.push(n);
          },
          finish: (ctx) => ctx.state,
        })`,
        inputs: { in: "make/out" },
        max_tries: 1,
        ...quickly,
      },
    };
    const running = await Flow.start(cluster(), operatorFlow(nodes));
    await expect
      .poll(async () => (await running.status()).edges[0], PATIENCE)
      .toMatchObject({ delivered: 1, records: 2 });
    writeFileSync(mended, "");
    const [{ id }] = await letters("list", running.name);
    await letters("retry", running.name, id);
    await expect.poll(() => letters("list", running.name), PATIENCE).toEqual([]);
    expect(resultsOf(await running.stop(), "work")).toEqual([[1, 3, 2]]);
  });

  test("kills and failed health checks are held against their messages, whose letters outlive the dataflow", async () => {
    const op = `sink({
      init: () => [],
      async process(n, { state }) {
        if (n === 1) process.kill(process.pid, "SIGKILL");
        if (n === 3) for (;;);
        if (n === 5) await sleep(1e6);
        state.push(n);
      },
      finish: ({ state }) => state,
    })`;
    const keys = { ...quickly, durable: true, max_tries: 1, health_check_timeout: 1 };
    const done = await Flow.finish(
      cluster(),
      operatorFlow({ source: counter(7), frail: { op, inputs: { in: "source/out" }, ...keys } }),
    );
    expect(resultsOf(await done.status(), "frail")).toEqual([[0, 2, 4, 6]]);
    const ids = (await letters("list", done.name)).map(({ id }) => id);
    expect(await Promise.all(ids.map((id) => letters("show", done.name, id)))).toMatchObject([
      { value: 1, failure: expect.stringContaining("SIGKILL") },
      { value: 3, failure: expect.stringContaining("had its event loop blocked for 1s") },
      { value: 5, failure: expect.stringContaining("was inside one event for 1s") },
    ]);
    expect(await letters("retry", done.name, ids[0])).toContain("is not running");
    await letters("delete", done.name, ids[0]);
    expect(await letters("show", done.name, ids[0])).toContain("has no letter");
  });

  test("a node that is not durable sets aside too, and one that it holds back is not unhealthy", async () => {
    const done = await Flow.finish(
      cluster(),
      flow({
        source: counter(8),
        relay: {
          inputs: { in: "source/out" },
          outputs: ["out"],
          health_check_timeout: 1,
          code: 'for await (const { type, value } of node) if (type === "input") await node.send("out", value);',
        },
        slow: {
          ...quickly,
          max_tries: 2,
          inputs: { in: { source: "relay/out", queue_size: 1, queue_policy: "backpressure" } },
          code: `for await (const { value } of node) {
            if (value === 0) await sleep(2000);
            if (value === 6) process.exit(3);
          }`,
        },
      }),
    );
    expect(await done.status()).toMatchObject({
      nodes: [{}, {}, { restarts: 2 }],
      edges: [{ delivered: 8 }, { delivered: 7, dropped: 1 }],
    });
    expect(await letters("list", done.name)).toMatchObject([{ node: "slow", seq: 7, tries: 2 }]);
  });

  test("a silent input times out once, and recovers before its next message", async () => {
    const done = await Flow.finish(
      cluster(),
      flow({
        source: {
          inputs: { go: "sink/go" },
          outputs: ["out"],
          code: 'await node.send("out", 0); await node.next(); await node.send("out", 1);',
        },
        sink: {
          inputs: { in: { source: "source/out", input_timeout: 0.5 } },
          outputs: ["go"],
          code: `for await (const { type, value } of node) {
            say(type);
            if (type === "input-timeout") await node.send("go", 1);
            if (value === 1) break;
          }`,
        },
      }),
    );
    expect(await done.said("sink")).toEqual(["input", "input-timeout", "input-recovered", "input"]);
  });

  test("a durable dynamic node that crashes waits to be started again, and goes on with its state", async () => {
    const running = await Flow.start(
      cluster(),
      flow({ source: counter(4), manual: { path: "dynamic", durable: true, inputs: { in: "source/out" } } }),
    );
    const cwd = project({
      "main.ts": `import { Node } from "headrace";
        const node = await Node.init("manual");
        for await (const { type, value } of node) {
          if (type !== "input") continue;
          if (value === Number(process.argv[2])) throw new Error("crash");
          node.state.set("sum", (node.state.get("sum") ?? 0) + value);
        }
        console.log("sum " + node.state.get("sum"));`,
    });
    const { address, token } = cluster().client.access;
    const env = { HEADRACE_COORDINATOR: address, HEADRACE_TOKEN: token };
    const start = (crashAt: string) =>
      spawnProcess([process.execPath, ...loaderFlags(), "main.ts", crashAt], { cwd, env }).exited;
    expect((await start("2")).stderr).toContain("crash");
    await expect
      .poll(async () => (await running.status()).nodes[1], PATIENCE)
      .toMatchObject({ state: "waiting", restarts: 1 });
    expect(await start("never")).toMatchObject({ code: 0, stdout: "sum 6\n" });
    expect(await running.ended()).toMatchObject({ state: "finished" });
  });
});

test("run() refuses to restart an inline operator, and says why", async () => {
  const cwd = project({
    "main.ts": `import { dataflow, run } from "headrace";
      const flow = dataflow();
      flow.node("numbers", () => [1], { restartPolicy: "on-failure" });
      await run(flow).catch((error) => console.log(error.message));`,
  });
  const command = [process.execPath, ...loaderFlags(), "main.ts"];
  expect((await spawnProcess(command, { cwd }).exited).stdout).toMatch(/calling process.*"restartPolicy"/);
});
