/** Nodes and vertices that take batches, and vertices with concurrent calls. */
import { expect, test } from "vitest";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { checker, collector, counter, Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

needsPython();
const cluster = shared(() => startCluster({ machines: { a: [], b: [] }, env: activated }));
const range = (count) => Array.from({ length: count }, (_, n) => n);
const quickly = { restart_policy: "on-failure", restart_delay: 0.01 };
const between = (keys) => ({ inputs: { in: "source/out" }, outputs: ["out"], ...keys });
const gathered = (source) => ({ op: collector, inputs: { in: source } });

/** The same node in each API. It passes its numbers on, and says the sizes of its batches. */
const RELAYS = {
  TypeScript: (size, wait, check = "") => ({
    code: `const sizes = [];
      for await (const batch of node.batches({ size: ${size}, wait: ${wait} })) {
        sizes.push(batch.length);
        await sleep(20);
        for (const { value } of batch) {
          ${check && `if (value === ${check}) throw new Error("a bad one");`}
          await node.send("out", value);
        }
      }
      say(sizes);`,
  }),
  Python: (size, wait, check = "None") => ({
    python: `import time
from headrace import Node
node, sizes = Node(), []
for batch in node.batches(size=${size}, wait=${wait / 1000}):
    sizes.append(len(batch))
    time.sleep(0.02)
    for event in batch:
        assert event.value != ${check}, "a bad one"
        node.send("out", event.value)
print(sizes)`,
  }),
  asyncio: (size, wait) => ({
    python: `import asyncio
from headrace import AsyncNode
async def main():
    node, sizes = await AsyncNode.init(), []
    async for batch in node.batches(size=${size}, wait=${wait / 1000}):
        sizes.append(len(batch))
        await asyncio.sleep(0.02)
        for event in batch:
            await node.send("out", event.value)
    print(sizes)
asyncio.run(main())`,
  }),
};

function relayed(source, { python, ...relay }, sink, top = {}) {
  const nodes = { source, relay: between(python ? { path: "relay.py", ...relay } : relay), sink };
  return operatorFlow(nodes, top, { "relay.py": python ?? "" });
}

/** For each trace: the numbers of its message on the way into the relay, and on the way out. */
async function hopsOf({ name }) {
  const json = async (...args) => JSON.parse((await cluster().cli(["trace", ...args, "--json"])).stdout);
  const traces = await json("list", name);
  const views = await Promise.all(traces.map(({ traceId }) => json("view", traceId)));
  const seqOn = (spans, output) =>
    spans.find(({ name }) => name === `process ${output}`)?.attributes["headrace.seq"];
  return views.map(({ spans }) => [seqOn(spans, "source/out"), seqOn(spans, "relay/out")]).sort();
}

test.each(Object.keys(RELAYS))("%s: a batch is what is waiting, in order, up to its size", async (api) => {
  const done = await Flow.finish(cluster(), relayed(counter(500), RELAYS[api](32, 0), checker("relay/out")));
  expect(await done.said("sink")).toEqual([500]);
  const [sizes] = await done.said("relay");
  expect(Math.max(...sizes)).toBe(32);
  const { nodes, edges } = await done.status();
  expect(nodes.map(({ batchSize }) => batchSize)).toEqual([undefined, 500 / sizes.length, undefined]);
  expect(edges).toMatchObject(Array(2).fill({ delivered: 500, dropped: 0 }));
  expect((await cluster().cli(["status", done.name])).stdout).toMatch(/HELD +BATCH/);
});

test.each(["TypeScript", "Python"])(
  "%s: `wait` fills a batch, whose results keep their own traces",
  async (api) => {
    const source = {
      outputs: ["out"],
      code: 'for (let n = 0; n < 3; n++) await node.send("out", n), await sleep(30);',
    };
    const done = await Flow.finish(cluster(), relayed(source, RELAYS[api](4, 60_000), checker("relay/out")));
    // The batch is not full, but nothing more can come.
    expect(await done.said("relay")).toEqual([[3]]);
    const { startedAt, endedAt } = await done.status();
    expect(endedAt - startedAt).toBeLessThan(60_000);
    expect(await hopsOf(done)).toEqual([1, 2, 3].map((seq) => [seq, seq]));
  },
);

test.each(["TypeScript", "Python"])("%s: one bad message does not condemn its batch", async (api) => {
  const relay = { ...RELAYS[api](16, 0, 21), ...quickly };
  const done = await Flow.finish(
    cluster(),
    relayed(counter(60), relay, gathered("relay/out"), { durable: true }),
  );
  const status = await done.status();
  expect(resultsOf(status, "sink")).toEqual([range(60).filter((n) => n !== 21)]);
  expect(status.edges[0]).toMatchObject({ delivered: 59, dropped: 1 });
});

test("Python: large messages of a batch come through shared memory, and `cause` names a send's trace", async () => {
  const source = {
    on: "a",
    outputs: ["out"],
    code: 'for (let n = 1; n <= 3; n++) await node.send("out", new Uint8Array(2e6).fill(n));',
  };
  const python = `from headrace import Node
node = Node()
for batch in node.batches(size=3, wait=60):
    for event in reversed(batch):
        node.send("out", float(sum(event.array.to_numpy()[::1000].tolist())), cause=event)`;
  const done = await Flow.finish(cluster(), relayed(source, { python, on: "a" }, gathered("relay/out")));
  expect(resultsOf(await done.status(), "sink")).toEqual([[6000, 4000, 2000]]);
  expect(await hopsOf(done)).toEqual([1, 2, 3].map((seq) => [seq, 4 - seq]));
});

test("replicas that share their work get credit for whole batches, and an event that no batch holds is refused", async () => {
  const relay = { ...RELAYS.TypeScript(50, 0), replicas: 2 };
  const done = await Flow.finish(cluster(), relayed(counter(2000), relay, gathered("relay/out")));
  expect(Math.max(...(await done.said("relay")).flat())).toBe(50);

  const code =
    'node.merge("more", (async function* () { yield 1; })()); for await (const _ of node.batches());';
  const failed = await Flow.start(cluster(), flow({ source: counter(1), relay: between({ code }) }));
  expect((await failed.ended()).error).toContain('Give node.batches an "onEvent"');
});

test("`processBatch` fails only the records at fault, and a result for each is required", async () => {
  const op = `vertex({
    batch: { size: 8 },
    input: z.number().refine((n) => n !== 3),
    async processBatch(numbers) {
      await sleep(5);
      if (numbers.length > 8 || numbers.includes(20)) throw new Error("threw");
      return numbers.map((n) => (n === 30 ? new Error("returned") : n === 31 ? undefined : n));
    },
  })`;
  const source = { op: "source({ run: () => Array(50).keys() })", outputs: ["out"] };
  const relay = between({ op, outputs: ["out", "error"] });
  const nodes = { source, relay, sink: gathered("relay/out"), errors: gathered("relay/error") };
  const status = await (await Flow.finish(cluster(), operatorFlow(nodes))).status();
  expect(resultsOf(status, "sink")).toEqual([range(50).filter((n) => ![3, 20, 30, 31].includes(n))]);
  expect(resultsOf(status, "errors")[0].map(({ record }) => record)).toEqual([3, 20, 30]);

  const short = between({ op: "vertex({ processBatch: (all) => all.slice(1) })" });
  const failed = await Flow.start(cluster(), operatorFlow({ source: counter(1), relay: short }));
  expect((await failed.ended()).error).toContain("was given 1 records, and returned an array of 0");
});

test.each([
  ["batch: { size: 8 }, processBatch: (all) => all.map(check)", "batches"],
  ["concurrency: 8, process: async (n) => check(await sleep(2, n))", "concurrent calls"],
])("a record that crashes a durable vertex is the one dead letter: %$", async (options) => {
  const op = `((check) => vertex({ ${options} }))((n) => { if (n === 21) throw new Error("bad"); return n; })`;
  const source = { op: "source({ run: () => Array(60).keys() })", outputs: ["out"] };
  const file = relayed(source, { op, ...quickly }, gathered("relay/out"), { durable: true });
  const done = await Flow.finish(cluster(), file);
  expect(resultsOf(await done.status(), "sink")).toEqual([range(60).filter((n) => n !== 21)]);
  expect(JSON.parse((await cluster().cli(["letters", "list", done.name, "--json"])).stdout)).toHaveLength(1);
});

test.each([
  "batch: { size: 3, wait: 60000 }, processBatch: (all) => all",
  "concurrency: 3, process: (n) => sleep(300 - 100 * n, n)",
])("each result of a vertex continues its own message's trace: %s", async (options) => {
  const done = await Flow.finish(
    cluster(),
    relayed(counter(3), { op: `vertex({ ${options} })` }, gathered("relay/out")),
  );
  expect(await hopsOf(done)).toEqual([1, 2, 3].map((seq) => [seq, seq]));
});

test("concurrent calls overlap up to their limit, but never for one key, and results keep their order", async () => {
  const source = {
    outputs: ["out"],
    code: 'for (let n = 0; n < 400; n++) await node.send("out", { n, key: n % 3 ? n : 0 });',
  };
  const op = (ordered) => `vertex({
    concurrency: 16,
    ordered: ${ordered},
    init: () => ({ busy: new Set(), most: 0 }),
    async process({ n, key }, { state, emit }) {
      if (state.busy.has(key)) throw new Error("two calls for one key");
      state.most = Math.max(state.most, state.busy.add(key).size);
      await sleep(key === 0 ? 1 : 5 + ((n * 7) % 20));
      state.busy.delete(key);
      if (n % 2) return n;
      emit(n);
    },
    finish: ({ state }) => say(state.most),
  })`;
  const keyed = { inputs: { in: { source: "source/out", partition_by: "key" } }, outputs: ["out"] };
  const nodes = {
    source,
    ordered: { ...keyed, op: op(true) },
    unordered: { ...keyed, op: op(false) },
    first: gathered("ordered/out"),
    second: gathered("unordered/out"),
  };
  const done = await Flow.finish(cluster(), operatorFlow(nodes));
  const status = await done.status();
  const [asTheyCame] = resultsOf(status, "second");
  expect(resultsOf(status, "first")).toEqual([range(400)]);
  expect(asTheyCame).not.toEqual(range(400));
  expect(asTheyCame.toSorted((a, b) => a - b)).toEqual(range(400));
  expect(asTheyCame.filter((n) => n % 3 === 0)).toEqual(range(400).filter((n) => n % 3 === 0));
  expect([await done.said("ordered"), await done.said("unordered")]).toEqual([[16], [16]]);
});

test("a batched node and a concurrent vertex are moved under load, and lose and repeat nothing", async () => {
  const nodes = {
    source: {
      outputs: ["out"],
      code: 'for (let n = 0; !node.signal.aborted; n++) await node.send("out", n), await sleep(1);',
    },
    relay: between({ ...RELAYS.TypeScript(32, 5), on: "a" }),
    calls: {
      op: "vertex({ concurrency: 32, process: (n) => sleep(n % 10, n) })",
      on: "a",
      inputs: { in: "relay/out" },
      outputs: ["out"],
    },
    sink: {
      op: 'sink({ init: () => 0, process(n, ctx) { if (n !== ctx.state++) throw new Error("got " + n); } })',
      inputs: { in: "calls/out" },
    },
  };
  const running = await Flow.start(cluster(), operatorFlow(nodes));
  const delivered = async () => (await running.status()).edges[2].records;
  for (const node of ["relay", "calls"]) {
    expect(await cluster().cli(["move", running.name, node, "b"])).toMatchObject({ code: 0 });
    await expect.poll(delivered).toBeGreaterThan((await delivered()) + 100);
  }
  const { state, edges } = await running.stop();
  expect([state, ...edges.map(({ dropped }) => dropped)]).toEqual(["stopped", 0, 0, 0]);
  expect(edges[2].records).toBe(edges[0].sent);
});
