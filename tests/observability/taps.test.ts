import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { describe, expect, test } from "vitest";
import { checker, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster, temporaryFolder } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const linesOf = (text: string) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
const idle = { outputs: ["out"], code: "for await (const _ of node);" };

/** The source runs `code` once something is published on `gate/out`. */
async function gated(code: string, others = {}) {
  const source = {
    on: "a",
    inputs: { go: "gate/out" },
    outputs: ["out"],
    code: `await node.next(); ${code}`,
  };
  const running = await Flow.start(cluster(), flow({ gate: idle, source, ...others }));
  const open = async () =>
    expect(await cluster().cli(["topic", "pub", running.name, "gate/out", "1"])).toMatchObject({ code: 0 });
  return { running, open };
}

async function echo(running: Flow, ...args: string[]) {
  const live = cluster().spawn(["topic", "echo", running.name, ...args]);
  await live.waitFor("Watching");
  return live;
}

describe("echo", () => {
  test("shows values and metadata, summarises what is large, and ends with the output", async () => {
    const { running, open } = await gated(`
      await node.send("out", { id: 7n, text: "a\\u001b[2J" }, { frame: 1 });
      await node.send("out", new Uint8Array(20_000_000));
      await node.send("out", new Float32Array([1.5, NaN]));
      await node.send("out", (await import("apache-arrow")).tableFromArrays({ x: Int32Array.of(1, 2) }));
      await node.next();`);
    const [text, json] = await Promise.all([
      echo(running, "source/out"),
      echo(running, "source/out", "--json"),
    ]);
    await open();
    await Promise.all([text.waitFor("#4"), json.waitFor('"seq":4')]);
    await running.stop();
    expect(await text.exited).toMatchObject({ code: 0, stderr: expect.stringContaining("has closed") });
    expect(text.stdout).toContain("#1  { id: 7n, text: 'a\\x1B[2J' }  metadata { frame: 1 }");
    expect(text.stdout).toMatch(/#2 {2}<19.1MiB, 20000000 rows of .*Uint8>/);
    expect(linesOf((await json.exited).stdout)).toMatchObject([
      { seq: 1, skipped: 0, value: { id: "7", text: "a\u001b[2J" }, metadata: { frame: 1 } },
      { seq: 2, summary: expect.stringContaining("20000000 rows") },
      { seq: 3, value: [1.5, "NaN"] },
      { seq: 4, value: [{ x: 1 }, { x: 2 }] },
    ]);
  });

  test("holds nobody back while its client is paused, and counts all that it skipped", async () => {
    const { running, open } = await gated(
      'for (let n = 0; n < 60_000; n++) await node.send("out", n); await node.next();',
      { sink: { on: "b", ...checker("source/out") } },
    );
    const live = await echo(running, "source/out", "--json");
    live.kill("SIGSTOP");
    await open();
    await expect
      .poll(async () => (await cluster().client.status(running.name)).edges)
      .toContainEqual(
        expect.objectContaining({
          from: "source/out",
          to: "sink/in",
          sent: 60_000,
          delivered: 60_000,
          dropped: 0,
        }),
      );
    live.kill("SIGCONT");
    expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
    const { stdout, stderr } = await live.exited;
    const shown = linesOf(stdout);
    const skipped = Number(/(\d+) messages were skipped/.exec(stderr)?.[1]);
    expect(shown.length + skipped).toBe(60_000);
    expect(shown.filter(({ seq, value }) => value !== seq - 1)).toEqual([]);
  });
});

test("pub sends JSON and Arrow files as the node's own, and refuses bad input", async () => {
  const sink = {
    on: "b",
    inputs: { in: "source/out" },
    code: 'for await (const e of node) if (e.type === "input") say([e.value.toArray?.() ?? e.value, e.metadata]);',
  };
  const running = await Flow.start(cluster(), flow({ source: { on: "a", ...idle }, sink }));
  const pub = (...args: string[]) => cluster().cli(["topic", "pub", running.name, ...args]);
  const file = join(temporaryFolder(), "table.arrow");
  writeFileSync(file, tableToIPC(tableFromArrays({ x: Int32Array.of(5) }), "file"));
  expect(await pub("source/out", '{"a":1}', "--metadata", '{"é":2}', "--count", "2")).toMatchObject({
    code: 0,
  });
  expect(await pub("source/out", "-1.5")).toMatchObject({ code: 0 });
  expect(await pub("source/out", "--file", file)).toMatchObject({ code: 0 });

  for (const [args, cause] of [
    [["source/ot", "1"], 'Did you mean "source/out"?'],
    [["source/out", "hello"], "is not JSON"],
    [["source/out", "9007199254740993"], "would be rounded"],
    [["source/out", "1", "--metadata", "[]"], "plain object"],
    [["source/out", "--file", import.meta.filename], "not an Arrow IPC stream"],
  ] as const) {
    expect(await pub(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
  }
  await running.stop();
  const object = [{ a: 1 }, { é: 2 }];
  expect(await running.said("sink")).toEqual([object, object, [-1.5, {}], [[{ x: 5 }], {}]]);
  expect(await pub("source/out", "1")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("not running"),
  });
});

test("list, hz and echo --count see an output in mid-stream", async () => {
  const source = {
    inputs: { tick: "headrace/timer/millis/20" },
    outputs: ["out", "constructor"],
    code: 'let n = 0; for await (const { type } of node) if (type === "input") await node.send("out", n++);',
  };
  const running = await Flow.start(cluster(), flow({ source, sink: checker("source/out") }));
  const topic = async (command: string, ...args: string[]) =>
    (await cluster().cli(["topic", command, running.name, ...args, "--json"])).stdout;
  const [busy, quiet] = linesOf(await topic("hz", "--count", "2")).slice(-2);
  expect(busy.hz).toBeGreaterThan(0);
  expect(busy.hz).toBeLessThan(60);
  expect(quiet).toEqual({ output: "source/constructor", hz: 0, bytesPerSecond: 0 });
  const topics = JSON.parse(await topic("list"));
  expect(topics).toMatchObject([
    { name: "source/out", readers: ["sink/in"] },
    { readers: [], messages: 0 },
  ]);
  const shown = linesOf(await topic("echo", "source/out", "--count", "3"));
  expect(shown.map(({ skipped }) => skipped)).toEqual([0, 0, 0]);
  expect(shown[0].seq).toBeGreaterThan(topics[0].messages);
  await running.stop();
});

test("a machine refuses a 33rd tap until abandoned ones have expired", async () => {
  const running = await Flow.start(cluster(), flow({ source: idle }));
  const tap = (n: number) =>
    cluster().client.tap(running.name, { tap: String(n).padStart(16, "0"), node: "source", output: "out" });
  for (let n = 0; n < 32; n++) await tap(n);
  await expect(tap(32)).rejects.toThrow("32 taps open");
  await expect.poll(() => tap(32), { interval: 500 }).toMatchObject({ ended: false });
  await running.stop();
});
