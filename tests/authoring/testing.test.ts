/** `headrace/testing`, which runs one node with no cluster. */
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { tableFromArrays } from "apache-arrow";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Node, operator, sink, source, Tensor, vertex } from "../../node-api/index.ts";
import { runNode } from "../../node-api/testing/index.ts";
import { project } from "../harness/index.ts";

const range = (count) => [...Array(count).keys()];
const identity = vertex({ process: (record) => record });

async function echo() {
  const node = await Node.init();
  for await (const event of node)
    if (event.type === "input") await node.send("out", event.value, event.metadata);
}

describe("operators", () => {
  test("a vertex gets the records of values, arrays and tables", async () => {
    const table = tableFromArrays({ n: Int32Array.of(4, 5) });
    const { outputs } = await runNode(identity, { inputs: { in: [1, [2, 3], table] } });
    expect(outputs).toEqual({ out: [1, 2, 3, { n: 4 }, { n: 5 }] });
  });

  test("a sink goes on from a state, and has a result in JSON's terms", async () => {
    const count = sink({
      init: () => new Map(),
      process: (word, ctx) => ctx.state.set(word, (ctx.state.get(word) ?? 0) + 1),
      finish: (ctx) => ctx.state,
    });
    const first = await runNode(count, { inputs: { in: ["a", "b"] } });
    const second = await runNode(count, { inputs: { in: ["a"] }, state: first.state });
    expect(second).toMatchObject({ outputs: {}, result: { a: 2, b: 1 } });
    expect([first.state.get("a"), second.state.get("a")]).toEqual([1, 2]);
    expect((await runNode(count)).result).toEqual({});
  });

  test("params are checked, and get their defaults", async () => {
    const numbers = source({
      params: z.object({ count: z.int().default(2) }),
      run: (ctx) => range(ctx.params.count),
    });
    expect((await runNode(numbers)).outputs.out).toEqual([0, 1]);
    await expect(runNode(numbers, { params: { count: "many" } })).rejects.toThrow(/params/);
  });

  test("an endless source is stopped", async () => {
    const endless = source({
      *run() {
        for (let n = 0; ; n++) yield n;
      },
    });
    expect((await runNode(endless, { stopAfter: 3 })).outputs.out.slice(0, 3)).toEqual([0, 1, 2]);
  });

  test("batches are full, even past a queue's usual size", async () => {
    const sizes = vertex({ batch: { size: 1000 }, processBatch: (all) => all.map(() => all.length) });
    const { outputs } = await runNode(sizes, { inputs: { in: range(1100) } });
    expect(outputs.out).toEqual([...Array(1000).fill(1000), ...Array(100).fill(100)]);
  });

  test("concurrent calls overlap, and keep their order", async () => {
    const waiting = [];
    const together = vertex({
      concurrency: 3,
      async process(n) {
        await new Promise((resolve) => {
          if (waiting.unshift(resolve) === 3) for (const release of waiting) release();
        });
        return n;
      },
    });
    expect((await runNode(together, { inputs: { in: [1, 2, 3] } })).outputs.out).toEqual([1, 2, 3]);
  });

  test("a failed record rejects with the node's own error, unless `error` is an output", async () => {
    const error = new RangeError("too large");
    const failing = vertex({ process: (n) => (n > 1 ? Promise.reject(error) : n) });
    const inputs = { in: [1, 2] };
    await expect(runNode(failing, { inputs })).rejects.toBe(error);
    expect((await runNode(failing, { inputs, outputs: ["out", "error"] })).outputs).toEqual({
      out: [1],
      error: [{ node: "node", input: "in", error: "too large", record: 2 }],
    });
  });

  test("an operator has its declared ports, and no others", async () => {
    const relay = operator({
      inputs: ["a", "b"],
      outputs: ["error"],
      onEvent: (event, ctx) => ctx.send(event.value ?? "error", [event.type, event.id]),
    });
    expect((await runNode(relay, { inputs: { a: [null] } })).outputs.error).toEqual([
      ["input-closed", "b"],
      ["input", "a"],
      ["input-closed", "a"],
    ]);
    await expect(runNode(relay, { inputs: { a: ["other"] } })).rejects.toThrow('has no output "other"');
    await expect(runNode(relay, { inputs: { c: [] } })).rejects.toThrow("does not declare");
  });

  test("a state that cannot be saved fails, unless it need not be", async () => {
    const holder = vertex({ init: () => ({ address: new URL("file:///") }), process: (n) => n });
    const inputs = { in: [1] };
    await expect(runNode(holder, { inputs })).rejects.toThrow(/instance of URL.*saveState: false/);
    const outcome = await runNode(holder, { inputs, saveState: false });
    expect(outcome).toMatchObject({ outputs: { out: [1] }, state: undefined });
  });
});

describe("custom nodes", () => {
  test("messages keep their interleaving and metadata, however large they are", async () => {
    const large = new Uint8Array(40 * 2 ** 20);
    const tensor = new Tensor(Float32Array.of(1, 2), [2, 1]);
    const { messages } = await runNode(echo, {
      inputs: [
        { port: "a", value: large },
        { port: "b", value: tensor, metadata: { at: new Date(5) } },
        { port: "a", value: [1n] },
      ],
    });
    expect(messages[0].value.length).toBe(large.length);
    expect(messages.slice(1)).toEqual([
      { port: "out", value: tensor, metadata: { at: new Date(5) } },
      { port: "out", value: [1n], metadata: {} },
    ]);
  });

  test("runs at the same time are apart, and leave nothing behind", async () => {
    const listeners = process.listenerCount("exit");
    const late = () => nextTurn().then(echo);
    const failing = () => Node.init().then(() => Promise.reject(new Error("mine")));
    const [first, second] = await Promise.all([
      runNode(late, { inputs: { in: [1] } }),
      runNode(late, { inputs: { in: [2] } }),
      expect(runNode(failing)).rejects.toThrow("mine"),
    ]);
    expect([first.outputs.out, second.outputs.out]).toEqual([[1], [2]]);
    expect(process.listenerCount("exit")).toBe(listeners);
    await expect(Node.init()).rejects.toThrow("No daemon started this process");
  });

  test("one that leaves in the middle of an event has its state, and a store", async () => {
    async function once() {
      const node = await Node.init();
      const { value } = await node.next();
      await node.store.set("seen", node.state.get("seen"));
      node.state.set("seen", await node.store.update("seen", (seen) => seen + value));
      await node.send("out", [await node.store.compareAndSet("seen", 0, 1), await node.store.delete("seen")]);
      await node.close();
    }
    const { state, outputs } = await runNode(once, { inputs: { in: [2, 9] }, state: new Map([["seen", 1]]) });
    expect([state, outputs.out]).toEqual([new Map([["seen", 3]]), [[false, true]]]);
  });

  test.each([
    ['The query "price"', (node) => node.query("price")],
    ["A watch on the store", (node) => node.store.watch().next()],
  ])("%s is refused, even if the node catches that", async (feature, use) => {
    const run = runNode(async () => use(await Node.init()).catch(() => {}));
    await expect(run).rejects.toThrow(`${feature} needs a cluster`);
  });

  test.each([
    [() => {}, {}, "without awaiting Node.init()"],
    [() => Node.init().then(() => Node.init()), {}, "only once"],
    [{}, {}, "runNode takes"],
    [echo, { inputs: [1] }, "name the input"],
    [echo, { inputs: { in: "text" } }, "an array"],
    [echo, { inputs: { in: [() => {}] } }, "cannot send"],
    [echo, { inputs: { in: [1] }, outputs: [] }, 'has no output "out"'],
    [echo, { state: { n: 1 } }, "is a Map"],
    [echo, { stopAfter: 0 }, "1 or more"],
    ["missing.ts", {}, "no node's file"],
  ])("mistake %# is explained", async (node, options, message) => {
    await expect(runNode(node, options)).rejects.toThrow(message);
  });
});

describe("files", () => {
  const fileOf = (code) =>
    join(project({ "node.ts": `import { Node } from "headrace";\n${code}` }), "node.ts");

  test.each([
    ["when nothing is left to do", ""],
    ["with process.exit", "process.exit(0);"],
  ])("a node may end %s", async (_, ending) => {
    const file = fileOf(`void Node.init().then(async (node: Node) => {
      await node.send("out", node.params.n);
      node.state.set("done", true);
      ${ending}
    });`);
    const { outputs, state } = await runNode(file, { params: { n: 1 } });
    expect([outputs.out, state.get("done")]).toEqual([[1], true]);
  });

  test.each([
    ['await Node.init(); throw new RangeError("mine");', new RangeError("mine")],
    ["await Node.init(); process.exit(3);", "exit code 3"],
    ["", "neither calls Node.init()"],
  ])("`%s` fails", async (code, error) => {
    await expect(runNode(fileOf(code))).rejects.toThrow(error);
  });
});
