import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { shared, spawnProcess, startCluster } from "../harness/index.ts";
import { compile, needsCompilers, SANITIZERS } from "./c/build.ts";
import { conformance } from "./conformance.ts";
import { checkSpans } from "./spans.ts";
import { checkTensors } from "./tensors.ts";

const available = needsCompilers();
let path: string;
conformance(available, async () => {
  path = await compile("cpp", ["roles.cpp", "dora.cpp"], SANITIZERS);
  return [path];
});
const cluster = shared(() => (available ? startCluster() : undefined));

test("ranges, strings, metadata, batches and dora's header", async () => {
  const running = await Flow.finish(
    cluster(),
    flow({
      source: {
        outputs: ["kinds", "bytes", "arrays"],
        before: 'import { tableFromArrays } from "apache-arrow";',
        code: `
          const table = tableFromArrays({ x: Int8Array.of(7) });
          await node.send("kinds", Float32Array.of(1.5));
          await node.send("kinds", table.concat(table), { big: 2n ** 60n, inner: { x: 0.25 }, text: "é😀" });
          await node.send("bytes", Uint8Array.of(1));
          await node.send("arrays", ["a", null, "b"]);`,
      },
      kinds: { path, args: ["kinds"], inputs: { in: "source/kinds" }, outputs: ["out"] },
      bytes: { path, args: ["dora"], inputs: { in: "source/bytes" }, outputs: ["out"] },
      arrays: { path, args: ["dora-arrow"], inputs: { in: "source/arrays" }, outputs: ["out"] },
      sink: {
        inputs: { kinds: "kinds/out", bytes: "bytes/out", arrays: "arrays/out" },
        code: `
          const got = { kinds: [], bytes: [], arrays: [] };
          for await (const { type, id, value } of node)
            if (type === "input") got[id].push(value.numCols ? "table " + value.getChild("x") : value.type ? [...value] : value.constructor.name + " " + value);
          say(got);`,
      },
    }),
  );
  expect(await running.said("sink")).toEqual([
    {
      kinds: [
        "Float32Array 1.5",
        "Uint16Array 1,2",
        `BigInt64Array ${2n ** 60n}`,
        "Float64Array 0.25",
        "String é😀",
        "String absent",
        "table [7]",
        "table [7]",
      ],
      bytes: ["Uint8Array 1,105,110"],
      arrays: [[null, "b"]],
    },
  ]);
  expect(await running.lines("kinds")).toEqual([
    expect.stringMatching(/^refused "text" is .*, which is not an integer/),
    "refused The payload has 2 batches. Read them one by one.",
    "refused A name or a text cannot hold a NUL.",
  ]);
  expect(await running.lines("bytes")).toEqual([expect.stringContaining('no output "nowhere"')]);
  expect(await running.lines("arrays")).toEqual(['The event is "input-closed", not an input.']);
});

test("tensors are read and sent with their shape", () => checkTensors(cluster(), path));

test.for([
  ["closes as it goes out of scope", "nothing", "finished"],
  ["does not close while an exception unwinds", "throw", "failed"],
])("a node that was started by hand %s", async ([, role, state]) => {
  const running = await Flow.start(cluster(), flow({ hand: { path: "dynamic", outputs: ["out"] } }));
  const ticket = await cluster().cli(["ticket", "hand", "--dataflow", running.name]);
  await spawnProcess(["env", ...ticket.stdout.trim().split("\n"), path, role]).exited;
  await expect.poll(async () => (await running.status()).nodes[0]?.state).toBe(state);
});

test("spans nest, sends continue them, and one that is left open ends with its event", () =>
  checkSpans(cluster(), path));
