import { describe, expect, test } from "vitest";
import { collector, counter, Flow, operatorFile, operatorFlow, resultsOf } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));

async function finish(...args: Parameters<typeof operatorFlow>) {
  const done = await Flow.finish(cluster(), operatorFlow(...args));
  return { done, status: await cluster().client.status(done.name) };
}

async function failure(...args: Parameters<typeof operatorFlow>) {
  const { code, stderr } = await cluster().cli([
    "start",
    operatorFlow(...args),
    "--attach",
    "--name",
    `failing-${Math.random()}`,
  ]);
  expect(code).toBe(1);
  return stderr;
}

const numbers = (count) =>
  `source({ *run() { for (let n = 0; n < ${count}; n++) yield { n, key: "k" + (n % 7) }; } })`;

describe("records", () => {
  test("go through every kind of source, vertex and sink, in one process, and failures to the error output", async () => {
    const operators = {
      listed: ["source({ run: async () => [1, 2, 3] })", {}],
      explicit: [
        'source({ async run(ctx) { for (const word of ["a", 4, "c"]) await ctx.emit(word); } })',
        {},
      ],
      double: [
        "vertex({ input: z.number(), params: z.object({ by: z.number().default(2) }), process: async (n, ctx) => n * ctx.params.by })",
        { in: "all/explicit/out" },
      ],
      running: [
        'vertex({ mode: "aggregate", init: () => ({ sum: 0 }), process(n, ctx) { ctx.state.sum += n; ctx.emit(ctx.state); }, finish: (ctx) => ctx.emit({ sum: -1 }) })',
        { in: "all/listed/out" },
      ],
      joined: [
        'vertex({ mode: "join", process: (record, ctx) => ctx.emit(ctx.input + (record.sum ?? record)) })',
        { l: "all/running/out", r: "all/double/out" },
      ],
      got: [collector, { in: "all/joined/out" }],
      bad: [collector, { in: "all/double/error" }],
    };
    const list = Object.entries(operators).map(([id, [, inputs]]) => ({
      id,
      path: `${id}.ts`,
      inputs,
      outputs: ["out", "error"],
    }));
    const files = Object.fromEntries(
      Object.entries(operators).map(([id, [code]]) => [`${id}.ts`, operatorFile(code)]),
    );
    const { status } = await finish({ all: { operators: list } }, {}, files);
    const [got] = resultsOf(status, "all/got");
    expect([got.filter((text) => text[0] === "l"), got.filter((text) => text[0] === "r")]).toEqual([
      ["l1", "l3", "l6", "l-1"],
      ["r8"],
    ]);
    expect(resultsOf(status, "all/bad")).toMatchObject([
      ["a", "c"].map((record) => ({
        node: "all/double",
        input: "in",
        record,
        error: expect.stringContaining("expected number"),
      })),
    ]);
  });

  test("are batched when they flood, and leave one by one when they trickle", async () => {
    const count =
      "sink({ init: () => 0, process: (_, ctx) => void ctx.state++, finish: (ctx) => ctx.state })";
    const { status } = await finish({
      flood: { op: numbers(200_000), outputs: ["out"] },
      trickle: {
        op: "source({ *run() { for (let n = 0; n < 5; n++) { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20); yield n; } } })",
        outputs: ["out"],
      },
      count: { op: count, inputs: { flood: "flood/out", trickle: "trickle/out" } },
    });
    expect(resultsOf(status, "count")).toEqual([200_005]);
    expect(status.edges[0].sent).toBeLessThan(10_000);
    expect(status.edges[1].sent).toBe(5);
  });

  test("that fail with no error output fail the node, which shows the record, and finish is not called", async () => {
    const stderr = await failure({
      numbers: { op: numbers(10), outputs: ["out"] },
      picky: {
        op: 'vertex({ process(r) { if (r.n === 3) throw new Error("not three"); return r; } })',
        inputs: { in: "numbers/out" },
        outputs: ["out"],
      },
      last: {
        op: 'sink({ process() {}, finish: () => console.error("FINISHED") })',
        inputs: { in: "picky/out" },
      },
    });
    expect(stderr).toMatch(
      /Operator "picky" failed: not three\s+The record was \{ n: 3, key: 'k3' \}.*picky\.ts:\d+/s,
    );
    expect(stderr).not.toContain("FINISHED");
  });
});

describe("replicas", () => {
  const tagged = "vertex({ process: (record, ctx) => ({ ...record, by: ctx.replica }) })";

  test("with partition_by each get whole keys in order, from records and from tables, and the input closes last", async () => {
    const table = `
      import { tableFromArrays } from "apache-arrow";
      const n = Array.from({ length: 70 }, (_, index) => 300 + index);
      await node.send("out", tableFromArrays({ n, key: n.map((value) => "k" + (value % 7)) }));`;
    const { status } = await finish({
      numbers: { op: numbers(300), outputs: ["out"] },
      table: { code: table, outputs: ["out"] },
      work: {
        op: tagged,
        replicas: 3,
        inputs: {
          a: { source: "numbers/out", partition_by: "key" },
          b: { source: "table/out", partition_by: "key" },
        },
        outputs: ["out"],
      },
      got: { op: collector, inputs: { in: "work/out" } },
    });
    const [got] = resultsOf(status, "got");
    expect(got).toHaveLength(370);
    expect(new Set(got.map(({ key, by }) => `${key} ${by}`)).size).toBe(7);
    expect(new Set(got.map(({ by }) => by)).size).toBeGreaterThan(1);
    const ofOneKey = got.filter(({ key, n }) => key === "k2" && n < 300).map(({ n }) => n);
    expect(ofOneKey).toEqual(ofOneKey.toSorted((x, y) => x - y));
    expect(new Set(status.nodes.filter(({ id }) => id === "work").map(({ machine }) => machine)).size).toBe(
      2,
    );
  });

  test("without it, the work goes to whichever is free", async () => {
    const { status } = await finish({
      numbers: counter(300),
      work: {
        op: "vertex({ async process(_, ctx) { if (ctx.replica === 0) await sleep(200); return ctx.replica; } })",
        replicas: 2,
        inputs: { in: { source: "numbers/out", queue_size: 2, queue_policy: "backpressure" } },
        outputs: ["out"],
      },
      got: { op: collector, inputs: { in: "work/out" } },
    });
    const [got] = resultsOf(status, "got");
    expect(got).toHaveLength(300);
    expect(got.filter((replica) => replica === 0).length).toBeLessThan(100);
  });
});

describe("in pull mode, an endless source produces only what was asked for", () => {
  const endless = {
    op: "source({ *run() { for (let n = 0; ; n++) { say(n); yield n; } } })",
    outputs: ["out"],
    on: "a",
  };

  test("by explicit requests, through a vertex, across machines", async () => {
    const code = `
      await sleep(300);
      for (const count of [2, 3]) {
        node.request("in", count);
        for (let event; (event = await node.next({ timeout: count === 2 ? 3000 : 1500 })).type === "input"; ) say(event.value);
      }`;
    const { done } = await finish(
      {
        endless,
        square: {
          on: "b",
          op: "vertex({ process: (n) => n * n })",
          inputs: { in: "endless/out" },
          outputs: ["out"],
        },
        asker: { on: "a", code, inputs: { in: { source: "square/out", request: "manual" } } },
      },
      { queue_policy: "pull" },
    );
    expect(await done.said("endless")).toEqual([0, 1, 2, 3, 4]);
    expect(await done.said("asker")).toEqual([[0], [1], [4], [9], [16]]);
  });

  test("automatically, by a sink that stops itself", async () => {
    const taker = {
      op: "sink({ async process(n, ctx) { await sleep(20); if (n === 3) ctx.stop(); } })",
      inputs: { in: { source: "endless/out", queue_policy: "pull" } },
    };
    expect(await (await finish({ endless, taker })).done.said("endless")).toEqual([0, 1, 2, 3]);
  });
});

test("queries are answered across machines by replicas, with errors, types and timeouts passed back", async () => {
  const asker = `
    const problem = (error) => error.message;
    const replies = await Promise.all(Array.from({ length: 50 }, (_, n) => node.query("square", n)));
    say([replies.map(({ square }) => square), new Set(replies.map(({ by }) => by)).size]);
    say(await node.query("square", -1).catch(problem));
    say(await node.query("square", "x").catch(problem));
    say(await node.query("squar", 1).catch(problem));
    say(await node.query("custom", node.replica));
    say(await node.query("custom", 7, { timeout: 200 }).catch(problem));`;
  const { done } = await finish({
    maths: {
      on: "a",
      replicas: 2,
      queryables: ["square"],
      op: `operator({ queryables: { square: { request: z.number(), handle(n, ctx) {
        if (n < 0) throw new Error("too low");
        return { square: n * n, by: ctx.replica };
      } } } })`,
    },
    plain: {
      queryables: ["echo"],
      code: 'for await (const event of node) if (event.value !== 7) await event.reply("to " + event.value);',
    },
    asker: { on: "b", replicas: 2, code: asker, queries: { square: "maths/square", custom: "plain/echo" } },
  });
  const said = await done.said("asker");
  expect(said).toHaveLength(12);
  expect(said).toEqual(
    expect.arrayContaining([
      [Array.from({ length: 50 }, (_, n) => n * n), 2],
      'Query "square" failed in node "maths": too low',
      expect.stringMatching(/the request does not fit its type/),
      expect.stringContaining('Did you mean "square"?'),
      "to 0",
      "to 1",
      expect.stringMatching(/got no reply from node "plain": 200ms have passed/),
    ]),
  );
});

test("a sink's thenable is awaited, and a source goes on while any of its outputs is read", async () => {
  const { status } = await finish({
    both: {
      outputs: ["preview", "all"],
      op: `source({ async run(ctx) {
        for (let n = 0; n < 100; n++) await ctx.emit(n, "preview"), await ctx.emit(n, "all"), await sleep(5);
      } })`,
    },
    glance: { inputs: { in: "both/preview" }, op: "sink({ process: (_, ctx) => ctx.stop() })" },
    lazy: {
      inputs: { in: "both/all" },
      op: `sink({
        init: () => ({ count: 0 }),
        process: (_, ctx) => ({ then: (done) => done(ctx.state.count++) }),
        finish: (ctx) => ctx.state.count,
      })`,
    },
  });
  expect(resultsOf(status, "lazy")).toEqual([100]);
});

describe("an operator", () => {
  test("merges outside events, hears of missed deadlines, and returns a result", async () => {
    const { status } = await finish({
      one: counter(1),
      slow: {
        deadline: "10ms",
        inputs: { in: "one/out" },
        op: `operator({
          inputs: ["in"],
          outputs: ["unused"],
          init(ctx) {
            ctx.merge("outside", (async function* () { yield "x"; await sleep(100); yield "y"; })());
            return [];
          },
          async onEvent(event, ctx) {
            ctx.state.push(event.type + " " + (event.value ?? event.id));
            await ctx.send("unused", 1);
            await ctx.sendInPlace("unused", Uint8Array, 1, () => {});
            if (await ctx.wanted("unused")) throw new Error("nobody reads it");
            if (event.type === "input") await sleep(30);
          },
          shutdown: (ctx) => ctx.state.sort(),
        })`,
      },
    });
    expect(resultsOf(status, "slow")).toEqual([
      ["deadline-missed in", "external x", "external y", "input 0", "input-closed in"],
    ]);
    expect(status.edges).toMatchObject([{ missedDeadlines: 1 }]);
  });

  test("of higher priority goes first", async () => {
    const files = {
      "burst.ts": operatorFile(
        'operator({ inputs: ["go"], onEvent(event, ctx) { if (event.type === "input") for (let n = 0; n < 20; n++) ctx.send("out", n); } })',
      ),
      "note.ts": operatorFile(
        'operator({ onEvent: (event, ctx) => event.type === "input" && say(ctx.params.name) })',
      ),
    };
    const note = (name, priority) => ({
      id: name,
      path: "note.ts",
      priority,
      params: { name },
      inputs: { in: "all/burst/out" },
    });
    const operators = [
      { id: "burst", path: "burst.ts", inputs: { go: "go/out" }, outputs: ["out"] },
      note("low", 0),
      note("high", 5),
    ];
    const { done } = await finish({ go: counter(1), all: { operators } }, {}, files);
    expect(await done.said("all")).toEqual([...Array(20).fill("high"), ...Array(20).fill("low")]);
  });

  test.each([
    [{ params: { limit: "many" } }, /"params" does not fit its type: limit: .*expected number/],
    [
      { inputs: { rws: "dora/timer/secs/1" } },
      /the input "rws", which it does not declare. Did you mean "rows"/,
    ],
  ])("that the file does not suit fails the start: %j", async (keys, message) => {
    const op = 'operator({ inputs: ["rows"], params: z.object({ limit: z.number().default(1) }) })';
    expect(await failure({ strict: { op, ...keys } })).toMatch(message);
  });
});
