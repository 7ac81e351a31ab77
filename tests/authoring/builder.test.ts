/** Built dataflows, run from a program and shipped as a module. */
import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { loaderFlags } from "../../mesh/package.ts";
import { headrace, project, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";

const PRELUDE = `
  import assert from "node:assert/strict";
  import { dataflow, operator, run, sink, source } from "headrace";
  const collect = sink({ init: () => [], process: (n, { state }) => state.push(n), finish: ({ state }) => new Set(state) });
  function squares(count) {
    const flow = dataflow();
    const numbers = flow.node("numbers", () => Array.from({ length: count }, (_, n) => n));
    const squared = flow.node("square", (n) => n * n, { input: numbers, replicas: 3 });
    return { flow, all: flow.node("all", collect, { input: squared }), squared };
  }`;

/** The program must end by itself, say nothing on standard error, and leave no file. */
async function runProgram(body: string, files = {}): Promise<string> {
  const cwd = project({ "main.ts": PRELUDE + body, ...files });
  const TMPDIR = temporaryFolder();
  const command = [process.execPath, ...loaderFlags(), "main.ts"];
  const { code, stdout, stderr } = await spawnProcess(command, { cwd, env: { TMPDIR } }).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith("headrace-"))).toEqual([]);
  return stdout;
}

test("runs repeat and overlap, with replicas, cycles, files and real results", async () => {
  const stdout = await runProgram(
    `const hooks = () => [process.listenerCount("exit"), process.listenerCount("beforeExit"), process.getMaxListeners()];
    const { flow, all, squared } = squares(100);
    const first = await run(flow);
    const before = hooks();
    assert.throws(() => first.result(squared), /3 replicas/);
    for (const { result, status } of [first, ...(await Promise.all([run(flow), run(flow), run(flow)]))])
      console.log(status.state, result(all).size, result(all).has(99 * 99));

    const loop = dataflow();
    const bounce = loop.node("bounce", operator({
      inputs: ["in"], outputs: ["out"],
      init: async (context) => { await context.send("out", 1); return { last: 0 }; },
      async onEvent(event, context) {
        if (event.type !== "input") return;
        context.state.last = [event.value].flat()[0];
        if (context.state.last > 100) context.stop();
        else await context.send("out", context.state.last);
      },
      shutdown: ({ state }) => state.last,
    }));
    loop.connect(loop.node("double", "double.ts", { input: bounce }), bounce);
    const group = loop.group("group");
    const ticks = group.node("clock", "builtin:///timer", { params: { period: "1ms", count: 2 } });
    const seen = group.node("seen", collect, { input: group.node("ticks", ({ tick }) => tick, { input: ticks }) });
    const counted = loop.node("count", "count.ts", { input: ticks });
    const logs = [];
    const { result } = await run(loop, { onLog: ({ text }) => logs.push(text) });
    console.log(result(bounce), result(seen), result(counted), logs.includes("counted"));
    assert.deepEqual(hooks(), before);`,
    {
      "double.ts": 'import { vertex } from "headrace"; export default vertex({ process: (n) => n * 2 });',
      "count.ts": `import { sink } from "headrace";
        export default sink({ process: (_, c) => { c.state++ }, init: () => 0, finish: (c) => (console.log("counted"), c.state) });`,
    },
  );
  expect(stdout).toBe(`${"finished 100 true\n".repeat(4)}128 Set(2) { 0, 1 } 2 true\n`);
});

test("a run rejects with the first cause, or with the reason of its signal", async () => {
  const stdout = await runProgram(
    `const boom = new RangeError("boom");
    const explode = () => { throw boom; };
    function endless(implementation, options) {
      const flow = dataflow();
      const input = flow.node("numbers", function* () { for (;;) yield 1; });
      flow.node("end", implementation, { input, ...options });
      return flow;
    }
    const failure = (flow, options) => run(flow, { onLog() {}, ...options }).then(assert.fail, (error) => error);
    for (const broken of [explode, sink({ init: explode, process() {} })]) {
      const error = await failure(endless(broken));
      assert.match(error.message, /node "end".*boom/);
      assert.equal(error.cause, boom);
    }
    assert.match((await failure(endless("missing.ts"))).message, /missing.ts/);
    assert.match((await failure(endless(explode, { env: { A: "b" } }))).message, /calling process, so "env"/);
    assert.match((await failure({})).message, /needs a dataflow/);
    assert.equal(await failure(endless(explode), { signal: AbortSignal.abort("early") }), "early");
    const stop = new AbortController();
    assert.equal(await failure(endless(() => stop.abort("enough")), { signal: stop.signal }), "enough");
    console.log("done");`,
  );
  expect(stdout).toBe("done\n");
});

test("a module's inline functions run on any machine, and may run a dataflow themselves", async () => {
  const cwd = project({
    "flow.ts": `${PRELUDE}
      const flow = dataflow();
      const sizes = flow.node("sizes", () => [3], { deploy: { machine: "a" } });
      const nested = flow.node("nested", async (size, { machine }) => {
        const { flow, all } = squares(size);
        return { machine, squares: [...(await run(flow)).result(all)].sort() };
      }, { input: sizes, deploy: { machine: "b" } });
      flow.node("print", "builtin:///print", { input: nested });
      export default flow;`,
    "none.ts": "export default 1;",
    "twice.ts":
      'import { dataflow } from "headrace";\nconst flow = dataflow();\nflow.declare("a");\nflow.declare("a");',
    "syntax.ts": "const = 1;",
  });
  const cluster = await startCluster({ machines: { a: [], b: [] } });
  const started = await cluster.cli(["start", "flow.ts", "--attach"], { cwd });
  expect(started.stdout, started.stderr).toContain('{"machine":"b","squares":[0,1,4]}');
  expect(started.code).toBe(0);
  expect((await cluster.cli(["plan", "flow.ts"], { cwd })).stdout).toMatch(/nested +b/);
  expect((await headrace(["graph", "flow.ts"], { cwd })).stdout).toContain("nested");

  const checked = await headrace(["validate", "flow.ts", "none.ts", "twice.ts", "syntax.ts", "gone.ts"], {
    cwd,
  });
  expect(checked).toMatchObject({ code: 2, stdout: "flow.ts is valid.\n" });
  expect(checked.stderr.trimEnd().split("\n")).toEqual([
    expect.stringMatching(/^none.ts +exports no dataflow/),
    expect.stringMatching(/^twice.ts:4:\d+ .*There is a node "a" already/),
    expect.stringMatching(/^syntax.ts:1:7 +cannot be loaded: syntax error/),
    "gone.ts  does not exist.",
  ]);
});
