/** Runs the manual's Python, C, C++ and Rust. */
import { cpSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../mesh/package.ts";
import { needsCompilers } from "../bindings/c/build.ts";
import { activated, needsPython, packageFolder, tool } from "../bindings/python/setup.ts";
import { needsCargo } from "../bindings/rust/build.ts";
import { flow } from "../harness/flows.ts";
import { headrace, spawnProcess } from "../harness/index.ts";
import { cargoTarget } from "../harness/peers.ts";
import { samplesOf } from "../harness/samples.ts";

needsCompilers();
needsPython();
needsCargo();

const camera = { code: 'await node.send("out", Float32Array.of(1, 2));', outputs: ["out"] };
const relay = (path, more = {}) => ({ path, inputs: { in: "camera/out" }, outputs: ["out"], ...more });

/** Runs the nodes behind a camera, and returns what each has sent on its one output. */
async function sentBy(nodes, files, prepare = (_folder) => {}) {
  const inputs = Object.fromEntries(
    Object.entries(nodes).map(([id, node]) => [id, `${id}/${(node.operator ?? node).outputs[0]}`]),
  );
  const code = `const got = {};
    for await (const { type, id, value } of node) if (type === "input") got[id] = value.length ? [...value].map(Number) : Number(value);
    say(got);`;
  const file = flow({ camera, ...nodes, all: { inputs, code } }, {}, files);
  prepare(dirname(file));
  const {
    stdout,
    stderr,
    code: exit,
  } = await headrace(["run", file], { env: { ...activated, CARGO_NET_OFFLINE: "true" } });
  expect(exit, stdout + stderr).toBe(0);
  return JSON.parse(/^all +\| (.*)/m.exec(stdout)[1]);
}

test("Python", async () => {
  const [blocking, awaited, count] = samplesOf("python.md", "python", 3);
  const main = `import asyncio\nfrom headrace import AsyncNode\nasync def main():\n${awaited.replace(/^/gm, " ")}\nasyncio.run(main())`;
  const [batched, embed] = samplesOf("heavy-vertices.md", "python", 2);
  const [traced] = samplesOf("tracing.md", "python", 1);
  const nodes = {
    traced: relay("traced.py"),
    blocking: relay("blocking.py"),
    awaited: relay("awaited.py"),
    batched: relay("batched.py"),
    count: relay("count.py"),
    embed: relay("embed.py"),
  };
  const files = {
    "traced.py": traced,
    "blocking.py": blocking,
    "awaited.py": main,
    "batched.py": `model = list\n${batched}`,
    "count.py": count,
    "embed.py": `model = lambda records: [float(sum(each)) for each in records]\n${embed}`,
  };
  expect(await sentBy(nodes, files)).toEqual({
    traced: [1, 2],
    blocking: [1, 2],
    awaited: [1, 2],
    batched: [1, 2],
    count: [1],
    embed: [3],
  });
});

test("Python reads a recording and its payloads", async () => {
  const [recording] = samplesOf("recording.md", "python", 1);
  const [payload] = samplesOf("values.md", "python", 2);
  const cwd = dirname(flow({ camera }));
  await headrace(["record", "flow.yml", "--out", "monday"], { cwd });
  const script = `${recording}import pyarrow\npayload = messages["payload"][0].as_py()\nsecond = ${payload}print(first == second, first.to_pydict())`;
  const { stdout, stderr } = await spawnProcess([tool("python"), "-c", script], { cwd }).exited;
  expect(stdout, stderr).toBe("True {'value': [1.0, 2.0]}\n");
});

test("Python sends tensors", async () => {
  const [, tensors] = samplesOf("values.md", "python", 2);
  const shapes = {
    inputs: { in: "tensors/out" },
    outputs: ["out"],
    code: `const [first, second] = [(await node.next()).value, (await node.next()).value];
      await node.send("out", [...first.image.shape, ...second.shape, second.data[5]]);`,
  };
  const files = { "tensors.py": `import headrace, numpy\nnode = headrace.Node()\n${tensors}` };
  const sent = await sentBy({ tensors: { path: "tensors.py", outputs: ["out"] }, shapes }, files);
  expect(sent.shapes).toEqual([480, 640, 3, 2, 3, 0.5]);
});

test("Python tests its nodes with no cluster", async () => {
  const tests = samplesOf("testing.md", "python", 2).join("");
  const script = `${tests}print(len([test() for name, test in list(globals().items()) if name.startswith("test_")]))`;
  const env = { PYTHONPATH: packageFolder };
  const { stdout, stderr } = await spawnProcess([tool("python"), "-c", script], { env }).exited;
  expect(stdout, stderr).toBe("2\n");
});

test("C and C++", async () => {
  const [{ build }] = parse(samplesOf("c.md", "yaml", 1)[0]);
  const [scale, inPlace] = samplesOf("c.md", "c", 2);
  // The last of these needs Arrow's C++ library.
  const [gain, lambda] = samplesOf("c.md", "cpp", 3);
  const [capture, send] = inPlace.split("\n\n");
  const [size] = samplesOf("foreign-operators.md", "c", 1);
  const [library] = parse(samplesOf("foreign-operators.md", "yaml", 1)[0]).nodes;
  const files = {
    "scale.c": scale,
    "size.c": size,
    "fill.c": `#include <string.h>\n#include <headrace.h>
      static int read_frame(void *camera, void *pixels, size_t count) { memset(pixels, 7, count); return 0; }
      ${capture}
      int main(void) { headrace_node *node = headrace_init(); int width = 2, height = 1; void *camera = NULL; ${send} }`,
    "gain.cpp": gain.replace(
      "  for (const",
      `  struct { void read_into(uint8_t *pixels) { *pixels = 8; } } camera; int width = 1, height = 1;
      ${lambda.replace('"frames"', '"filled"')}$&`,
    ),
  };
  const nodes = {
    scale: relay("./scale", { build }),
    fill: { path: "./fill", build: build.replaceAll("scale", "fill"), outputs: ["frames"] },
    gain: relay("./gain", {
      build: "c++ -std=c++17 gain.cpp $(headrace flags cpp) -o gain",
      outputs: ["out", "filled"],
    }),
    filled: {
      inputs: { in: "gain/filled" },
      outputs: ["out"],
      code: 'await node.send("out", (await node.next()).value);',
    },
    size: {
      build: library.build,
      operator: { "shared-library": "size", inputs: { in: "camera/out" }, outputs: ["out"] },
    },
  };
  expect(await sentBy(nodes, files)).toEqual({
    scale: [1],
    fill: [7, 7],
    gain: [2, 4],
    filled: [8],
    size: [8, 0, 0, 0],
  });
});

test("Rust", async () => {
  const [double, inPlace, operator] = samplesOf("rust.md", "rust", 3);
  const files = {
    "Cargo.toml": `[package]\nname = "manual"\nedition = "2024"\n[lib]\ncrate-type = ["cdylib"]
      [profile.dev]\ndebug = false\nincremental = false\n${samplesOf("rust.md", "toml", 1)}`,
    "src/lib.rs": operator,
    "src/bin/double.rs": double,
    "src/bin/fill.rs": `use headrace::{Metadata, Node};
      struct Camera;
      impl Camera { fn read_into(&self, pixels: &mut [u8]) { pixels.fill(7) } }
      fn main() -> headrace::Result<()> { let (node, camera, width, height) = (Node::init()?, Camera, 2, 1); ${inPlace} Ok(()) }`,
  };
  const nodes = {
    double: relay("target/debug/double", { build: 'cargo build --config "$(headrace flags rust)"' }),
    fill: { path: "target/debug/fill", outputs: ["frames"] },
    count: {
      operator: { "shared-library": "target/debug/manual", inputs: { in: "camera/out" }, outputs: ["count"] },
    },
  };
  const withWhatIsCompiled = (folder) => {
    symlinkSync(cargoTarget, join(folder, "target"));
    cpSync(join(packageRoot, "node-api/rust/Cargo.lock"), join(folder, "Cargo.lock"));
  };
  expect(await sentBy(nodes, files, withWhatIsCompiled)).toEqual({ double: [2, 4], fill: [7, 7], count: 1 });
}, 900_000);
