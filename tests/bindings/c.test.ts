import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { shared, spawnProcess, startCluster } from "../harness/index.ts";
import { compile, needsCompilers, SANITIZERS } from "./c/build.ts";
import { conformance } from "./conformance.ts";
import { checkSpans, outline, spansOf } from "./spans.ts";

const available = needsCompilers();
let path: string;
conformance(available, async () => {
  path = await compile("c", ["roles.c", "dora.c"], SANITIZERS);
  return [path];
});
const cluster = shared(() => (available ? startCluster() : undefined));

test("threads, typed arrays, pulled inputs, state and dora's header", async () => {
  const classes = "Int8 Uint8 Int16 Uint16 Int32 Uint32 BigInt64 BigUint64 Float32 Float64".split(" ");
  const running = await Flow.finish(
    cluster(),
    flow({
      threads: { path, args: ["threads"], inputs: { in: "gather/out" }, outputs: ["out"] },
      gather: {
        inputs: { in: "threads/out" },
        outputs: ["out"],
        code: `
          const counts = Array(20).fill(0);
          for (let n = 0; n < 1000; n++) {
            const { value, metadata } = await node.next();
            if (value[0] !== counts[metadata.thread]++) throw new Error("out of order");
          }
          await node.send("out", null);`,
      },
      source: {
        outputs: ["numbers", "bytes"],
        code: `
          for (const value of [Buffer.from("ab"), null, "é"]) await node.send("bytes", value);
          for (const name of ${JSON.stringify(classes)}) await node.send("numbers", globalThis[name + "Array"].from(["1", "2"]));`,
      },
      kinds: {
        path,
        args: ["kinds"],
        inputs: { pulled: { source: "source/numbers", queue_policy: "pull", request: "manual" } },
        outputs: ["out"],
      },
      dora: { path, args: ["dora"], inputs: { in: "source/bytes" }, outputs: ["out"] },
      sink: {
        inputs: { kinds: "kinds/out", dora: "dora/out" },
        code: `
          const got = { kinds: [], dora: [] };
          for await (const { type, id, value } of node)
            if (type === "input") got[id].push(id === "dora" ? Buffer.from(value).toString() : value?.constructor.name + " " + value);
          say(got);`,
      },
    }),
  );
  expect(await running.said("sink")).toEqual([
    {
      kinds: [...classes.map((name) => `${name}Array 1,2`), "String é", "undefined null"],
      dora: ["in:ab", "in:", "in:é"],
    },
  ]);
  expect(await running.lines("kinds")).toEqual([
    'The payload is no Int32Array: its Arrow format is "f". Read it as Arrow.',
    'The text of a "send" call is over the limit of 1 MiB.',
    "wanted 1",
    "deleted 1",
    "deleted 0",
    "keys b",
    "pending 0, stopping 0",
    "graph 1",
  ]);
  expect(await running.lines("dora")).toEqual(["undeclared -1", "closed"]);
});

test("a node that is run on its own says how to start it", async () => {
  expect(await spawnProcess([path, "relay"]).exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("headrace ticket"),
  });
});

test("spans nest, sends continue them, and one that is left open ends with its event", () =>
  checkSpans(cluster(), path));

test("a span that is open at a crash has the error, and keeps its tick's trace", async () => {
  const inputs = { tick: "headrace/timer/millis/10" };
  const running = await Flow.start(cluster(), flow({ own: { path, args: ["crash-in-span"], inputs } }));
  expect((await running.ended()).state).toBe("failed");
  const spans = await spansOf(cluster(), running);
  expect(outline(spans, "own")).toEqual(["tick tick", "tick tick > doomed"]);
  expect(spans.find(({ name }) => name === "doomed").error).toBe("the node exited with code 3");
});
