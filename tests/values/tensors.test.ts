/** Tensors between Python and TypeScript, through vertices, built-ins, state and files, and in `topic echo`. */
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { activated, needsPython, tool } from "../bindings/python/setup.ts";
import { Flow, flow } from "../harness/flows.ts";
import { shared, spawnProcess, startCluster } from "../harness/index.ts";

const available = needsPython();
const cluster = shared(() =>
  available ? startCluster({ machines: { a: [], b: [] }, env: activated }) : undefined,
);
const before = 'import { Tensor } from "headrace";';
const seeds = process.env.TENSOR_SEEDS?.split(",") ?? ["1"];

test.each(seeds)(
  "the arrays of seed %s come back bit for bit, and large ones are not copied",
  async (seed) => {
    const nodes = {
      judge: {
        path: "tensors.py",
        args: [seed],
        on: "a",
        inputs: { own: "judge/untouched", mirrored: "mirror/out" },
        outputs: ["untouched", "rebuilt"],
      },
      mirror: {
        on: "a",
        before,
        inputs: { in: "judge/rebuilt" },
        outputs: ["out"],
        code: `for await (const { type, value } of node) {
        if (type !== "input") continue;
        if (value.schema) throw new Error("a table: " + value.schema);
        if (value instanceof Tensor && value.dtype === "uint8")
          await node.sendInPlace("out", Uint8Array, value.shape, (items) => items.set(value.data));
        else await node.send("out", value);
      }`,
      },
    };
    const files = { "tensors.py": readFileSync(new URL("tensors.py", import.meta.url), "utf8") };
    const running = await Flow.finish(cluster(), flow(nodes, {}, files));
    expect(await running.lines("judge")).toEqual(
      [
        "value.a[]: its dtype complex64 is not",
        "value: its dtype datetime64[s] is not",
        "value: it is a masked array.",
        "value.a: it is not in the CPU's memory.",
        "value.a: it is of the type Int64Array, which has columns or may have nulls.",
        "value[]: it mixes bytes and tensor.",
        "value: its length is (2, -1).",
        "value: '?' is not the code of a number.",
      ].map((reason) => expect.stringContaining(`cannot send ${reason}`)),
    );
  },
);

test("a record's tensors survive durable replicas, built-ins and files", async () => {
  const start = "import numpy as np, datetime\nfrom headrace import Node\nnode = Node()\n";
  const files = {
    // A time with microseconds makes the second message a table to TypeScript.
    "make.py": `${start}for part in (0, 1):
    at = datetime.datetime(2020, 1, 1, 0, 0, 0, part, datetime.timezone.utc)
    node.send("out", [{"n": n, "at": at, "boxes": np.full((n, 2), n, "f4"), "mask": np.eye(2, dtype=bool)} for n in range(3 * part, 3 * part + 3)])`,
    "double.ts": `import { Tensor, vertex } from "headrace";
      const scratch = new Float32Array(2);
      export default vertex({ process({ n, boxes, mask }, ctx) {
        ctx.state.last = boxes;
        return { n, boxes, mask, size: new Tensor(scratch.fill(boxes.shape[0]), [1, 2]) };
      }, init: () => ({}) });`,
    "check.py": `${start}for event in node:
    for record in event.value if event.type == "input" else []:
        print(record["n"], record["boxes"].shape, record["boxes"].sum(), record["mask"].tolist(), record["size"].tolist())`,
    "fixed.ts": `import { vertex } from "headrace";
      export default vertex({ process: ({ mask, size }) => ({ mask, size }) });`,
  };
  const write = (file) => ({ path: "builtin:///write-file", params: { file }, inputs: { in: "fixed/out" } });
  const nodes = {
    make: { path: "make.py", on: "a", outputs: ["out"] },
    double: {
      path: "double.ts",
      replicas: 2,
      inputs: { in: { source: "make/out", partition_by: "n" } },
      outputs: ["out"],
    },
    sort: {
      path: "builtin:///sort",
      on: "b",
      params: { by: "n" },
      inputs: { in: "double/out" },
      outputs: ["out"],
    },
    check: { path: "check.py", on: "a", inputs: { in: "sort/out" } },
    fixed: { path: "fixed.ts", inputs: { in: "sort/out" }, outputs: ["out"] },
    arrow: write(join(dirname(flow({})), "out.arrow")),
    json: write(join(dirname(flow({})), "out.jsonl")),
  };
  const running = await Flow.finish(cluster(), flow(nodes, { durable: true }, files));
  const numbers = [0, 1, 2, 3, 4, 5];
  expect(await running.lines("check")).toEqual(
    numbers.map((n) => `${n} (${n}, 2) ${2 * n * n}.0 [[True, False], [False, True]] [[${n}.0, ${n}.0]]`),
  );
  expect(JSON.parse(readFileSync(nodes.json.params.file, "utf8").split("\n")[1])).toEqual({
    mask: { dtype: "bool", shape: [2, 2], data: [true, false, false, true] },
    size: { dtype: "float32", shape: [1, 2], data: [1, 1] },
  });
  const script = `import pyarrow, sys
table = pyarrow.ipc.open_file(sys.argv[1]).read_all()
print(table["size"].combine_chunks().to_numpy_ndarray().astype(int).tolist(), table["mask"].type.shape)`;
  const { stdout, stderr } = await spawnProcess([tool("python"), "-c", script, nodes.arrow.params.file])
    .exited;
  expect(stdout, stderr).toBe(`[${numbers.map((n) => `[[${n}, ${n}]]`).join(", ")}] [2, 2]\n`);
});

test("topic echo shows the type and shape, and on a terminal the picture", async () => {
  const camera = {
    before,
    outputs: ["out"],
    code: `const image = new Tensor(new Uint8Array(600 * 800 * 3).map((_, at) => [250, 0, 10][at % 3]), [600, 800, 3]);
      while (!node.signal.aborted) { await node.send("out", { image }); await sleep(50); }`,
  };
  const running = await Flow.start(cluster(), flow({ camera }));
  const echo = ["topic", "echo", running.name, "camera/out", "--count", "1"];
  const line = "{ image: Tensor<uint8>[600, 800, 3] [250, 0, 10, 250, 0, 10, 250, 0, 10, 250, …] }";
  expect((await cluster().cli(echo)).stdout.split("  ")[2]).toBe(`${line}\n`);
  const { summary } = JSON.parse((await cluster().cli([...echo, "--json"])).stdout);
  expect(summary).toBe("1.4MiB, 1 rows of image: Tensor<uint8>[600, 800, 3]");

  const onTerminal = ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", process.execPath, distFile("cli.js")];
  const env = { ...cluster().env, FORCE_COLOR: "3" };
  const { stdout } = await spawnProcess([tool("python"), ...onTerminal, ...echo], { env }).exited;
  expect(stdout).toContain(line);
  expect(stdout.split("\x1b[38;2;250;0;10;48;2;250;0;10m▀").length - 1).toBe(48 * 18);
  await running.stop();
});
