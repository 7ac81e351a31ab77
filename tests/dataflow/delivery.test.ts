import { describe, expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const finish = (nodes, top?) => Flow.finish(cluster(), flow(nodes, top));

describe("order", () => {
  test("a large message does not hold up a small one on another edge", async () => {
    const done = await finish({
      source: {
        on: "a",
        outputs: ["large", "small"],
        code: `await node.send("large", new Uint8Array(2 ** 27)); await node.send("small", 1);`,
      },
      sink: {
        on: "b",
        inputs: { large: "source/large", small: "source/small" },
        code: `for await (const { type, id } of node) if (type === "input") say(id);`,
      },
    });
    expect(await done.said("sink")).toEqual(["small", "large"]);
  });

  test("holds when tiny and huge messages alternate and the sender exits, and the close comes last", async () => {
    const sizes = [1, 9_000_000, 0, 300_000, 2, 256 * 2 ** 20, 3];
    const sink = {
      inputs: { in: "source/out" },
      code: `for await (const { type, value } of node) say(value ? [value.length, value[0], value.at(-1)] : type);`,
    };
    const done = await finish({
      source: {
        on: "a",
        outputs: ["out"],
        code: `for (const [n, size] of ${JSON.stringify(sizes)}.entries()) await node.send("out", new Uint8Array(size).fill(n));`,
      },
      far: { on: "b", ...sink },
      near: { on: "a", ...sink },
    });
    const expected = [...sizes.map((size, n) => (size ? [size, n, n] : [0, null, null])), "input-closed"];
    expect([await done.said("far"), await done.said("near")]).toEqual([expected, expected]);
  });

  test("holds for sends that are not awaited", async () => {
    const source = { outputs: ["out"], code: 'for (let n = 0; n < 5000; n++) node.send("out", n);' };
    expect(await (await finish({ source, sink: checker("source/out") })).said("sink")).toEqual([5000]);
  });
});

describe("a slow consumer", () => {
  test("holds the sender back to its queue's size", async () => {
    const done = await finish({
      source: {
        outputs: ["out"],
        code: 'for (let n = 0; n < 40; n++) await node.send("out", n); say(Date.now());',
      },
      sink: checker(
        { source: "source/out", queue_size: 4, queue_policy: "backpressure" },
        "if (count === 30) say(Date.now()); await sleep(10);",
      ),
    });
    const [[sourceDone], [thirtieth, count]] = [await done.said("source"), await done.said("sink")];
    expect(count).toBe(40);
    expect(sourceDone).toBeGreaterThan(thirtieth);
  });

  test("with drop_oldest gets the newest, never holds the sender back, and has its drops counted", async () => {
    const done = await finish(
      {
        camera: {
          outputs: ["frames"],
          code: `
          import { writeFileSync } from "node:fs";
          const frame = new Uint32Array(250_000);
          for (let n = 0; n < 500; n++) await node.send("frames", frame.fill(n));
          await sleep(300);
          writeFileSync("sent", "");
          say(process.resourceUsage().maxRSS / 1024);`,
        },
        viewer: {
          inputs: { in: { source: "camera/frames", queue_size: 1 } },
          code: `
          import { existsSync } from "node:fs";
          while (!existsSync("sent")) block(20);
          for await (const { value } of node) if (value) say(value[0]);`,
        },
      },
      { deploy: { machine: "a" } },
    );
    const seen = await done.said("viewer");
    expect(seen.at(-1)).toBe(499);
    expect(seen.length).toBeLessThan(8);
    expect((await done.status()).edges).toMatchObject([
      { sent: 500, delivered: seen.length, dropped: 500 - seen.length },
    ]);
    expect((await done.said("camera"))[0]).toBeLessThan(300);
  });
});

describe("an end", () => {
  test.each([
    ["leaves its loop", "break;"],
    ["exits", "process.exit(0);"],
  ])("of a consumer that %s releases its sender, and the rest is counted as dropped", async (_, leave) => {
    const done = await finish({
      source: counter(5000),
      sink: checker("source/out", `if (count === 10) ${leave}`),
    });
    expect((await done.status()).edges).toEqual([
      expect.objectContaining({
        from: "source/out",
        to: "sink/in",
        sent: 5000,
        delivered: 10,
        dropped: 4990,
      }),
    ]);
  });

  test("of a producer that exits without closing still closes the input, after its messages", async () => {
    const done = await finish({
      source: { on: "a", outputs: ["out"], code: `${counter(100).code} process.exit(0);` },
      sink: { on: "b", ...checker("source/out") },
    });
    expect(await done.said("sink")).toEqual([100]);
  });

  test("of a producer that still held messages is reported to the consumer, and counted", async () => {
    const done = await finish({
      source: {
        on: "a",
        outputs: ["out"],
        code: 'await node.send("out", new Uint8Array(30e6)); process.exit(0);',
      },
      sink: {
        on: "b",
        inputs: { in: "source/out" },
        code: "for await (const { type, error } of node) say(error?.message ?? type);",
      },
    });
    expect(await done.said("sink")).toEqual([
      expect.stringContaining(`lost on input "in": 1.`),
      "input-closed",
    ]);
    expect((await done.status()).edges).toMatchObject([{ sent: 1, delivered: 0, dropped: 1 }]);
  });
});

describe("a cycle", () => {
  test("does not deadlock when one node sends everything before it reads", async () => {
    const reader = checker("echo/out", "if (count === 20_000) break;");
    const done = await finish({
      first: { on: "a", ...reader, outputs: ["out"], code: counter(20_000).code + reader.code },
      echo: {
        on: "b",
        inputs: { in: "first/out" },
        outputs: ["out"],
        code: 'for await (const event of node) if (event.type === "input") await node.send("out", event.value);',
      },
    });
    expect(await done.said("first")).toEqual([20_000]);
  });

  test("does not deadlock when a node multiplies its own messages", async () => {
    const done = await finish({
      tree: {
        inputs: { in: { source: "tree/out", queue_size: 2, queue_policy: "backpressure" } },
        outputs: ["out"],
        code: `
          let leaves = 0;
          await node.send("out", 0);
          for await (const { value } of node) {
            if (value < 10) for (const _ of [1, 2]) await node.send("out", value + 1);
            else if (++leaves === 1024) break;
          }
          say(leaves);`,
      },
    });
    expect((await done.status()).edges).toMatchObject([{ sent: 2047, delivered: 2047, dropped: 0 }]);
  });
});

describe("a value", () => {
  test("arrives as what it was, with its metadata, although the sender reuses it and another consumer writes to it", async () => {
    const values = `
      import * as arrow from "apache-arrow";
      const people = arrow.vectorFromArray([{ age: 1 }, { age: 2 }, { age: 3 }]);
      const values = () => [Int16Array.of(1, 2), "é\\r\\n", 2n ** 60n, { at: new Date(5), tags: ["x"] }, [], new Float32Array(0)];`;
    const done = await finish({
      source: {
        before: values,
        outputs: ["out"],
        code: `
          for (const value of values()) {
            await node.send("out", value, { "odd\\nkey": " é ", big: 1n });
            if (value instanceof Int16Array) value.fill(7);
          }
          await node.send("out", people.slice(1, 2));
          await node.send("out", { a: [1, "x"] }).catch((error) => say(error.message));
          await node.send("ouf", 1).catch((error) => say(error.message));`,
      },
      vandal: {
        inputs: { in: "source/out" },
        code: "for await (const { value } of node) if (value instanceof Int16Array) value.fill(9);",
      },
      sink: {
        before: `${values}\nimport assert from "node:assert/strict";`,
        inputs: { in: "source/out" },
        code: `
          await sleep(300);
          for (const value of values()) {
            const event = await node.next();
            assert.deepEqual(event.value, value);
            assert.deepEqual(event.metadata, { "odd\\nkey": " é ", big: 1n });
            assert.ok(event.table instanceof arrow.Table);
          }
          say((await node.next()).value.toArray());`,
      },
    });
    expect(await done.said("sink")).toEqual([[{ age: 2 }]]);
    expect(await done.said("source")).toEqual([
      expect.stringContaining("value.a[]"),
      expect.stringContaining('Did you mean "out"?'),
    ]);
  });
});

describe("timers", () => {
  test("never pile up, and a wait can time out", async () => {
    const done = await finish({
      busy: {
        inputs: { tick: "headrace/timer/millis/20" },
        code: `
          await sleep(500);
          let waiting = 0;
          while ((await node.next({ timeout: 0 })).type === "input") waiting++;
          say([waiting, (await node.next()).id]);`,
      },
      idle: { code: "say(await node.next({ timeout: 20 }));" },
    });
    const [[waiting, id]] = await done.said("busy");
    expect(id).toBe("tick");
    expect([1, 2, 3]).toContain(waiting);
    expect(await done.said("idle")).toEqual([{ type: "timeout" }]);
  });

  test("do not keep a node alive under exit_when_nodes_finish", async () => {
    const sink = {
      inputs: { in: "source/out", tick: "dora/timer/hz/50" },
      code: "for await (const _ of node);",
    };
    const done = await finish({ source: counter(3), sink }, { exit_when_nodes_finish: true });
    expect((await done.status()).edges).toMatchObject([{ delivered: 3 }]);
  });
});
