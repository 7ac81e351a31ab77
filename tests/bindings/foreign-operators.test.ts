/** Compiled operators in running dataflows. */
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { Flow, flow, operatorFile } from "../harness/flows.ts";
import { shared, startCluster, temporaryFolder } from "../harness/index.ts";
import { call, compile, needsCompiler, wasmOperator } from "./foreign-operators/modules.ts";
import { buildRust, needsCargo } from "./rust/build.ts";

const available = [needsCargo(), needsCompiler()].every(Boolean);
const cluster = shared(() => startCluster());
const libraries = shared(async () => {
  if (!available) return;
  const build = (name) =>
    compile(name, readFileSync(join(import.meta.dirname, `foreign-operators/${name}.c`), "utf8"));
  return {
    repeat: join(dirname(build("repeat")), "repeat"),
    describe: build("describe"),
    sum: join(await buildRust(), "rust_operator"),
  };
}, 900_000);

const step = (id, source, keys) => ({ id, inputs: { in: source }, outputs: ["out"], ...keys });
const bytes = (count) => ({
  outputs: ["out"],
  code: `for (let n = 1; n <= ${count}; n++) await node.send("out", Uint8Array.of(n), { n });`,
});

/** Adds to each input's byte how many inputs it has had. */
const add = wasmOperator(`
  (if (local.get $type) (then (return (i32.const 0))))
  (global.set $calls (i32.add (global.get $calls) (i32.const 1)))
  (drop ${call("read", 1, 8, 1)})
  (i32.store8 (i32.const 8) (i32.add (i32.load8_u (i32.const 8)) (global.get $calls)))
  ${call("send", 0, 3, 0, 8, 1, 0, 0)}`);

test("C, Rust, WebAssembly, dora's C and TypeScript share a process", async () => {
  const { repeat, sum, describe } = libraries();
  const operators = [
    step("c", "source/out", { "shared-library": repeat }),
    step("rust", "all/c/out", { "shared-library": sum, queryables: ["who"] }),
    step("first", "all/rust/out", { wasm: "add.wasm" }),
    step("second", "all/first/out", { wasm: "add.wasm" }),
    step("dora", "all/second/out", { "shared-library": describe }),
    step("script", "all/dora/out", { path: "script.ts" }),
  ];
  const script = operatorFile(
    'operator({ onEvent: (event, ctx) => event.type === "input" && ctx.send("out", Buffer.from(event.value).toString()) })',
  );
  const sink = {
    inputs: { in: "all/script/out" },
    code: 'for await (const { type, value } of node) if (type === "input") say(value);',
  };
  const asker = { queries: { who: "all/rust/who" }, code: 'say(await node.query("who"));' };
  const running = await Flow.finish(
    cluster(),
    flow({ source: bytes(2), all: { operators }, sink, asker }, {}, { "add.wasm": add, "script.ts": script }),
  );
  // 1 1 2 2 add up to 1 2 4 6, and each instance of the module then adds 1 2 3 4.
  expect(await running.said("sink")).toEqual(["in=3", "in=6", "in=10", "in=14"]);
  expect(await running.said("asker")).toEqual(["all/rust"]);
  expect(await running.lines("all")).toEqual(["repeated 2"]);
  expect(await running.lines("all", "log")).toEqual(["sum 6"]);
});

test("after a panic, durable operators go on from their saved state", async () => {
  const { repeat, sum } = libraries();
  const params = { panic_at: 6, once: join(temporaryFolder(), "panicked") };
  const operators = [
    step("c", "source/out", { "shared-library": repeat }),
    step("rust", "both/c/out", { "shared-library": sum, params }),
  ];
  const sink = {
    inputs: { in: "both/rust/out" },
    code: 'for await (const { type, value, metadata } of node) if (type === "input") say(metadata.n + ":" + value);',
  };
  const running = await Flow.finish(
    cluster(),
    flow({ source: bytes(3), both: { operators }, sink }, { durable: true }),
  );
  expect(await running.said("sink")).toEqual(["1:1", "1:2", "2:4", "2:6", "3:9", "3:12"]);
  expect((await running.lines("both")).at(-1)).toBe("repeated 3");
  expect((await running.lines("both", "stderr")).join()).toContain(
    'Operator "both/rust" failed: it panicked: the sum is 6',
  );
});

test("a slow consumer holds an operator back, and a send to no output fails it", async () => {
  const gate = join(temporaryFolder(), "open");
  const { repeat } = libraries();
  const running = await Flow.start(
    cluster(),
    flow({
      source: bytes(50),
      held: { operators: [step("c", "source/out", { "shared-library": repeat })] },
      slow: {
        inputs: { in: { source: "held/c/out", queue_size: 4, queue_policy: "backpressure" } },
        outputs: ["out"],
        before: 'import { existsSync } from "node:fs";',
        code: `while (!existsSync(${JSON.stringify(gate)})) await sleep(10);
          let count = 0;
          for await (const { type } of node) if (type === "input") count++;
          say(count);
          await node.send("out", 1);`,
      },
      wrong: { operators: [step("c", "slow/out", { "shared-library": repeat, outputs: ["other"] })] },
    }),
  );
  const counts = async () => {
    const { edges } = await running.status();
    return ["held/c/in", "slow/in"].map((to) => edges.find((edge) => edge.to === to));
  };
  await expect.poll(counts).toMatchObject([{ sent: 50, delivered: 2 }, { delivered: 0 }]);
  writeFileSync(gate, "");
  expect((await running.ended()).error).toMatch(/"send" was refused: Node "wrong\/c" has no output "out"/);
  expect(await running.said("slow")).toEqual([100]);
});
