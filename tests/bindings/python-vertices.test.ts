/** Sources, vertices and sinks in Python. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { collector, counter, Flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { project, shared, startCluster } from "../harness/index.ts";
import { activated, needsPython } from "./python/setup.ts";

needsPython();
const cluster = shared(() => startCluster({ machines: { a: [], b: [] }, env: activated }));
const range = (count) => Array.from({ length: count }, (_, n) => n);
const quickly = { restart_policy: "on-failure", restart_delay: 0.01 };
const gathered = (source) => ({ op: collector, inputs: { in: source } });
const numbers = (count) => ({ op: `source({ run: () => Array(${count}).keys() })`, outputs: ["out"] });
const relay = (py, keys = {}) => ({ py, inputs: { in: "source/out" }, outputs: ["out"], ...keys });
const json = async (...args) => JSON.parse((await cluster().cli([...args, "--json"])).stdout);
const IMPORTS = "import asyncio, itertools, os, time\nimport pyarrow as pa\nfrom headrace import *";

/** Like `operatorFlow`, but a node's `py` is Python that defines `main`. */
function pythonFlow(nodes, top = {}) {
  const files = {};
  const entries = Object.entries<Record<string, unknown>>(nodes).map(([id, { py, ...keys }]) => {
    if (py === undefined) return [id, keys];
    files[`${id}_node.py`] = `${IMPORTS}\n${py}\nmain.run()\n`;
    return [id, { path: `${id}_node.py`, ...keys }];
  });
  return operatorFlow(Object.fromEntries(entries), top, files);
}

async function finished(nodes, top = {}) {
  const done = await Flow.finish(cluster(), pythonFlow(nodes, top));
  const status = await done.status();
  return { done, status, result: (node) => resultsOf(status, node)[0] };
}

test("records keep their own keys and types, and those that fail go to `error`", async () => {
  const records = `[{"a": 1}, {"a": 1.5}, {"b": 1}, {"a": None}, {"a": {"x": 1}}, {"a": {"y": 1}}, "text", 2,
    {"a": [1]}, {"a": [1.5]}, {"a": [{"x": 1}]}, {"a": [{"y": 1}]}, {"a": 1, "b": 2}, {"b": 2, "a": 1}, b"x"]`;
  const source = `import numpy
@source
def main():
    yield from ${records}
    yield from ["raise", "set", "uneven"]
    reused = {"v": numpy.zeros((1, 2))}
    for n in range(3):
        reused["v"][0, 0] = n
        yield reused`;
  const pass = `@vertex
def main(record):
    if record == "raise":
        raise ValueError("no good")
    return {1} if record == "set" else [{"x": 1}, {}] if record == "uneven" else record`;
  const sink = `def finish(ctx):
    assert repr(ctx.state[:-3]) == repr(${records}), ctx.state
    return [record["v"] for record in ctx.state[-3:]]
main = sink(init=list, finish=finish)(lambda record, ctx: ctx.state.append(record))`;
  const { result } = await finished({
    source: { py: source, outputs: ["out"] },
    relay: relay(pass, { outputs: ["out", "error"] }),
    sink: { py: sink, inputs: { in: "relay/out" } },
    errors: gathered("relay/error"),
  });
  expect(result("sink")).toEqual([[[0, 0]], [[1, 0]], [[2, 0]]]);
  expect(result("errors").toSorted((a, b) => a.record.length - b.record.length)).toMatchObject([
    { error: expect.stringContaining("of the type set"), record: "{1}" },
    { node: "relay", input: "in", error: "ValueError: no good", record: "raise" },
    { error: expect.stringContaining("only some dicts of a list have the key 'x'") },
  ]);
});

test("a join has its state, ticks, closes, queries and finish, and `stop` ends an endless source", async () => {
  const joined = `async def tick(ctx):
    ctx.state["ticked"] = ctx.input
    if len(ctx.state["closed"]) == 2:
        ctx.stop()
@vertex(mode="join", init=lambda: {"closed": []}, tick=tick, finish=lambda ctx: ctx.emit(ctx.state),
        closed=lambda ctx: ctx.state["closed"].append(ctx.input))
def main(number, ctx):
    ctx.state[ctx.input] = ctx.state.get(ctx.input, 0) + number * ctx.params["times"]
    return "not emitted"`;
  const take = `@sink(finish=lambda ctx: ctx.query("double", ctx.state))
def main(number, ctx):
    ctx.state = number
    if number == 5000:
        ctx.stop()`;
  const inputs = { left: "source/out", right: "other/out", clock: "dora/timer/millis/20" };
  const { result } = await finished({
    source: numbers(100),
    other: counter(3),
    join: relay(joined, { inputs, params: { times: 2 } }),
    sink: gathered("join/out"),
    endless: { py: "main = source(lambda: itertools.count())", outputs: ["out"] },
    take: { py: take, inputs: { in: "endless/out" }, queries: { double: "server/double" } },
    server: { py: 'main = sink(queryables={"double": lambda n: 2 * n})(print)', queryables: ["double"] },
  });
  const [{ closed, ...state }] = result("sink");
  expect([closed.sort(), state]).toEqual([["left", "right"], { left: 9900, right: 6, ticked: "clock" }]);
  expect(result("take")).toBe(10_000);
});

test("a batch fails only the records at fault, and can be a table or give one", async () => {
  const lists = `@vertex(batch=8)
def main(numbers):
    assert len(numbers) <= 8 and 20 not in numbers
    return [ValueError() if n == 30 else None if n == 31 else n for n in numbers]`;
  const tables = `@vertex(batch=4, wait=60, table=True)
def main(table):
    return table.append_column("of", pa.array([len(table)] * len(table), pa.int8()))`;
  const rows = 'for (const row of [{ a: 1 }, [{ a: 2 }, { a: 3 }], { b: "x" }]) await node.send("out", row);';
  const { result, status } = await finished({
    source: numbers(50),
    relay: relay(lists, { outputs: ["out", "error"] }),
    sink: gathered("relay/out"),
    errors: gathered("relay/error"),
    rows: { code: rows, outputs: ["out"] },
    tables: relay(tables, { inputs: { in: "rows/out" } }),
    wider: gathered("tables/out"),
  });
  expect(result("sink")).toEqual(range(50).filter((n) => ![20, 30, 31].includes(n)));
  expect(result("errors").map(({ record }) => record)).toEqual([20, 30]);
  expect(result("wider")).toEqual([...[1, 2, 3].map((a) => ({ a, of: 3 })), { b: "x", of: 1 }]);
  expect(status.nodes[1].batchSize).toBeGreaterThan(4);
});

const KINDS = {
  single: (body) => `@vertex\ndef main(n):\n    return ${body}`,
  batched: (body) => `@vertex(batch=8, wait=1)\ndef main(all):\n    return [${body} for n in all]`,
  concurrent: (body, seconds = "0.002") =>
    `@vertex(concurrency=8)\nasync def main(n):\n    await asyncio.sleep(${seconds})\n    return ${body}`,
};

test.each([
  ["single", "1 / 0"],
  ["batched", "os._exit(3)"],
  ["concurrent", "1 / 0"],
])("a record that crashes a durable vertex is the one dead letter: %s", async (kind, crash) => {
  const py = KINDS[kind](`${crash} if n == 21 else n`);
  const nodes = { source: numbers(60), relay: relay(py, quickly), sink: gathered("relay/out") };
  const { done, result } = await finished(nodes, { durable: true });
  expect(result("sink")).toEqual(range(60).filter((n) => n !== 21));
  expect(await json("letters", "list", done.name)).toHaveLength(1);
});

test.each(["batched", "concurrent"])("each result continues its own message's trace: %s", async (kind) => {
  const py = KINDS[kind]("None if n == 0 else n", "0.3 - 0.1 * n");
  const { done } = await finished({ source: counter(3), relay: relay(py), sink: gathered("relay/out") });
  const traces = await json("trace", "list", done.name);
  const views = await Promise.all(traces.map(({ traceId }) => json("trace", "view", traceId)));
  const seqOn = (spans, output) =>
    spans.find(({ name }) => name === `process ${output}`)?.attributes["headrace.seq"];
  const hops = views.map(({ spans }) => `${seqOn(spans, "source/out")} to ${seqOn(spans, "relay/out")}`);
  expect(hops.sort()).toEqual(["1 to undefined", "2 to 1", "3 to 2"]);
});

test("concurrent calls overlap up to their limit, but never for one key, and keep their order", async () => {
  const code = 'for (let n = 0; n < 300; n++) await node.send("out", { n, key: n % 3 ? n : 0 });';
  const py = (ordered) => `busy, sizes = set(), []
@vertex(concurrency=16, ordered=${ordered}, finish=lambda: print(max(sizes)))
async def main(record, ctx):
    n, key = record["n"], record["key"]
    assert key not in busy
    busy.add(key)
    sizes.append(len(busy))
    await asyncio.sleep(0.001 if key == 0 else 0.03 + n * 7 % 20 / 1000)
    busy.remove(key)
    return n if n % 2 else ctx.emit(n)`;
  const keyed = { inputs: { in: { source: "source/out", partition_by: "key" } } };
  const { done, result } = await finished({
    source: { code, outputs: ["out"] },
    ordered: relay(py("True"), keyed),
    unordered: relay(py("False"), keyed),
    first: gathered("ordered/out"),
    second: gathered("unordered/out"),
  });
  expect(result("first")).toEqual(range(300));
  expect(result("second")).not.toEqual(range(300));
  expect(result("second").toSorted((a, b) => a - b)).toEqual(range(300));
  expect(result("second").filter((n) => n % 3 === 0)).toEqual(range(300).filter((n) => n % 3 === 0));
  expect([await done.said("ordered"), await done.said("unordered")]).toEqual([[16], [16]]);
});

test("durable sources and a sink go on after a crash without repeats, with a state or without", async () => {
  const step = `        time.sleep(0.002)
        if n == 150 and ctx.restart_count == 0:
            os._exit(1)
        yield n`;
  const replayed = `@source\ndef main(ctx):\n    for n in range(200):\n${step}`;
  const resumed = `@source(init=lambda: 0)
async def main(ctx):
    print(ctx.state, flush=True)
    for n in range(ctx.state, 200):
        ctx.state = n + 1\n${step}`;
  const sink = `@sink(init=dict, finish=lambda ctx: ctx.state)
def main(n, ctx):
    ctx.state.setdefault(ctx.input, []).append(n)
    assert n != 100 or ctx.restart_count > 0`;
  const nodes = {
    replayed: { py: replayed, outputs: ["out"], ...quickly },
    resumed: { py: resumed, outputs: ["out"], ...quickly },
    sink: { py: sink, inputs: { replayed: "replayed/out", resumed: "resumed/out" }, ...quickly },
  };
  const { done, result } = await finished(nodes, { durable: true });
  expect(result("sink")).toEqual({ replayed: range(200), resumed: range(200) });
  expect((await done.said("resumed"))[1]).toBeGreaterThan(0);
});

test("a pulled source makes only what is asked for, and one that blocks does not hold up the stop", async () => {
  const pulled = "@source\ndef main():\n    for n in range(100):\n        print(n)\n        yield n";
  const blocked = "@source\ndef main():\n    yield from [0.0, 1.0, 2.0]\n    time.sleep(600)";
  const file = pythonFlow({
    pulled: { py: pulled, outputs: ["out"] },
    take: { code: "await node.next();", inputs: { in: { source: "pulled/out", queue_policy: "pull" } } },
    blocked: { py: blocked, outputs: ["out"] },
    sink: gathered("blocked/out"),
  });
  const running = await Flow.start(cluster(), file);
  await expect.poll(async () => (await running.status()).edges.map(({ records }) => records)).toEqual([1, 3]);
  const status = await running.stop();
  expect([status.state, status.error, resultsOf(status, "sink")]).toEqual(["stopped", null, [[0, 1, 2]]]);
  expect(await running.said("pulled")).toEqual([0]);
});

test("vertices are moved under load with their state, and lose and repeat nothing", async () => {
  const enough = join(project({}), "enough");
  const code = `for (let n = 0; n % 20 || !existsSync(${JSON.stringify(enough)}); n++)
    await node.send("out", n), await sleep(5);`;
  const sink = "@sink(init=lambda: 0)\ndef main(n, ctx):\n    assert n == ctx.state\n    ctx.state += 1";
  const file = pythonFlow({
    source: { before: 'import { existsSync } from "node:fs";', code, outputs: ["out"] },
    relay: relay(KINDS.concurrent("n"), { on: "a" }),
    sink: { py: sink, on: "a", inputs: { in: "relay/out" } },
  });
  const running = await Flow.start(cluster(), file);
  const delivered = async () => (await running.status()).edges[1].records;
  for (const node of ["relay", "sink"]) {
    expect(await cluster().cli(["move", running.name, node, "b"])).toMatchObject({ code: 0 });
    await expect.poll(delivered).toBeGreaterThan((await delivered()) + 50);
  }
  writeFileSync(enough, "");
  const { state, error, edges } = await running.ended();
  expect([state, error, edges[1].records]).toEqual(["finished", null, edges[0].sent]);
});

test.each([
  ["main = vertex(lambda n: 1 / 0)", "The record was 0.0"],
  ["main = vertex(batch=4)(lambda all: [])", "It was given 1 records, and returned 0 results"],
  ["main = vertex(concurrency=4)(lambda n: n)", 'needs an "async def"'],
  ['main = vertex(mode="join")(print)', "A join needs two or more inputs"],
])("it fails with the cause: %s", async (py, cause) => {
  const file = pythonFlow({ source: counter(1), relay: relay(py) });
  const { code, stdout, stderr } = await cluster().cli(["start", file, "--attach"]);
  expect([code, stdout + stderr]).toEqual([1, expect.stringContaining(cause)]);
});
