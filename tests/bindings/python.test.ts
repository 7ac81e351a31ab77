import { cpSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { counter, Flow, flow, operatorFile } from "../harness/flows.ts";
import {
  type Cluster,
  project,
  shared,
  spawnProcess,
  startCluster,
  temporaryFolder,
} from "../harness/index.ts";
import { activated, filesOf, needsPython, packageFolder, tool } from "./python/setup.ts";

const available = needsPython();
let cluster: Cluster;
shared(async () => {
  if (available) cluster = await startCluster({ machines: { a: [], b: [] }, env: activated });
});

const printer = (source: string) => ({
  inputs: { in: source },
  code: 'for await (const event of node) if (event.type === "input") console.log(String(event.value));',
});

test("every Arrow type crosses machines unchanged, and TypeScript reads it", async () => {
  const nodes = {
    send: { path: "arrow_types.py", args: ["send"], on: "a", outputs: ["out"] },
    check: { path: "arrow_types.py", args: ["check"], on: "b", inputs: { in: "send/out" } },
    read: {
      on: "b",
      inputs: { in: "send/out" },
      before: 'import { deepStrictEqual } from "node:assert";',
      code: `
        const text = (items) => JSON.stringify(items, (_, part) => typeof part === "bigint" ? part + "n" : part);
        let whole;
        for await (const event of node) {
          if (event.type !== "input") continue;
          const { form, type } = event.metadata;
          const items = [...event.table.getChildAt(0)];
          if (form === "whole") whole = items;
          if (form === "whole" && /^int8|list_view|run_end/.test(type)) say(items.slice(0, type.includes("run_end") ? 6 : 3));
          if (["slice", "batch", "table"].includes(form)) deepStrictEqual(text(items), text(whole.slice(3, 9)), type);
        }`,
    },
  };
  const running = await Flow.finish(cluster, flow(nodes, {}, filesOf("python", "arrow_types.py")));
  expect(await running.said("check")).toEqual([60]);
  const lists = [[1, null], null, []];
  const runs = ["a", "a", null, null, null, "b"];
  expect(await running.said("read")).toEqual([
    [1, null, 127],
    lists,
    lists,
    runs,
    runs.map((inner) => ({ inner })),
  ]);
});

test("plain values go through TypeScript and come back the same, and none is coerced", async () => {
  const nodes = {
    plain: { path: "plain.py", inputs: { in: "mirror/out" }, outputs: ["out"] },
    mirror: {
      inputs: { in: "plain/out" },
      outputs: ["out"],
      code: `for await (const { type, value, metadata } of node) {
        if (type !== "input") continue;
        if (value?.schema) throw new Error("a table: " + value.schema);
        await node.send("out", value, metadata);
      }`,
    },
  };
  const running = await Flow.finish(cluster, flow(nodes, {}, filesOf("python", "plain.py")));
  expect(await running.lines("plain")).toEqual(
    [
      "value[].delay: it mixes float and int.",
      "value.tags: it is of the type set.",
      "value: it has a key of the type int.",
      "value: Arrow cannot hold it:",
      "value: it is a datetime without a time zone.",
      "value: its dtype complex128 is not bool,",
      "value: it is a masked array.",
      "value: it is circular, or nested deeper than 60 levels.",
      "metadata.a[]: it is of the type object.",
    ].map((reason) => expect.stringContaining(`cannot send ${reason}`)),
  );
});

test("threads and tasks share a node, and a next that is given up loses no event", async () => {
  const looped = (id: string) => ({
    path: "concurrency.py",
    args: [id],
    inputs: { in: `${id}/out` },
    outputs: ["out"],
  });
  const nodes = { blocking: looped("blocking"), awaiting: looped("awaiting") };
  const running = await Flow.finish(cluster, flow(nodes, {}, filesOf("python", "concurrency.py")));
  expect(await running.lines("blocking")).toEqual([
    "after the signal",
    "A forked process cannot use its parent's node. Use a thread.",
    "x y",
    "after the merge",
  ]);
  expect(await running.lines("awaiting")).toEqual(["after the cancel", "timeout", "5 ['sum'] True"]);
});

test("state that was changed in place is there after a crash, and inputs can be pulled", async () => {
  const keeper = `
import os, pathlib
from headrace import Node
node = Node()
crashed = pathlib.Path(os.environ["CRASHED"])
for event in node:
    if event.type != "input": continue
    inner = node.state.setdefault("seen", {"inner": []})["inner"]
    node.send("out")
    inner.append(int(event.value))
    if event.value == 0: node.state["gone"] = 1
    if event.value == 1: del node.state["gone"]
    if event.value == 3 and not crashed.exists():
        crashed.touch()
        raise Exception("crash")
print(dict(node.state))`;
  const nodes = {
    source: counter(5),
    keeper: {
      path: "keeper.py",
      env: { CRASHED: join(temporaryFolder(), "crashed") },
      inputs: { in: "source/out" },
      outputs: ["out"],
    },
    giver: { path: "giver.py", durable: false, outputs: ["out"] },
    taker: {
      path: "taker.py",
      durable: false,
      inputs: { in: { source: "giver/out", queue_policy: "pull" } },
    },
  };
  const start = "from headrace import Node\nnode = Node()\n";
  const files = {
    "keeper.py": keeper,
    "giver.py": `${start}while node.wanted("out"): node.send("out", "given")\nprint("unwanted")`,
    "taker.py": `${start}node.request("in")\nprint(node.next().value)`,
  };
  const running = await Flow.finish(cluster, flow(nodes, { durable: true }, files));
  expect(await running.lines("keeper")).toEqual(["{'seen': {'inner': [0, 1, 2, 3, 4]}}"]);
  expect([await running.lines("taker"), await running.lines("giver")]).toEqual([["given"], ["unwanted"]]);
});

test("a dora node's external events outlast its inputs, until the stop", async () => {
  const merger = `
import threading
from dora import Node
closed = threading.Event()
def items():
    closed.wait()
    yield "late"
    threading.Event().wait()
node = Node()
node.merge_external_events(items())
for event in node:
    if event["kind"] == "external": print(event["value"])
    elif event["type"] == "INPUT": print(event["data"])
    else:
        print(event["type"], event["id"])
        closed.set()`;
  const nodes = {
    source: { outputs: ["out"], code: 'await node.send("out", Buffer.from("old"));' },
    merger: { path: "merger.py", inputs: { in: "source/out" } },
  };
  const running = await Flow.start(cluster, flow(nodes, {}, { "merger.py": merger }));
  await expect.poll(() => running.lines("merger")).toContain("late");
  await running.stop();
  expect(await running.lines("merger")).toEqual(["b'old'", "INPUT_CLOSED in", "late", "STOP MANUAL"]);
});

test("pip installs it without a dora folder, and a dynamic node then joins and closes by itself", async () => {
  const [source, target] = [temporaryFolder(), temporaryFolder()];
  cpSync(packageFolder, source, { recursive: true });
  const offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile"];
  const installed = await spawnProcess([tool("pip"), "install", ...offline, "--target", target, source])
    .exited;
  expect(installed.code, installed.stderr).toBe(0);
  const { version } = JSON.parse(readFileSync(join(packageFolder, "../../package.json"), "utf8"));
  expect(readdirSync(target).sort()).toEqual(["headrace", `headrace-${version}.dist-info`]);
  expect(readdirSync(join(target, "headrace"))).toContain("py.typed");

  const commands = project({
    headrace: `#!/bin/sh\nexec "${process.execPath}" "${distFile("cli.js")}" "$@"`,
  });
  const env = { ...cluster.env, PYTHONPATH: target, PATH: [commands, process.env.PATH].join(delimiter) };
  const byHand = (code: string) =>
    spawnProcess([tool("python"), "-c", `from headrace import Node\n${code}`], { env }).exited;
  const running = await Flow.start(
    cluster,
    flow({ hand: { path: "dynamic", outputs: ["out"] }, sink: printer("hand/out") }),
  );
  expect((await byHand('Node("other")')).stderr).toMatch(/Node "other" cannot join: .*other/);
  expect(await byHand('Node("hand").send("out", "hello")')).toMatchObject({ code: 0, stderr: "" });
  expect(await running.ended()).toMatchObject({ state: "finished" });
  expect(await running.lines("sink")).toEqual(["hello"]);
});

test("a Python operator runs alone, and beside one in TypeScript", async () => {
  const files = {
    "lib/factor.py": "FACTOR = 2",
    "lib/double.py": `
import pyarrow as pa
from dora import DoraStatus
from factor import FACTOR

class Operator:
    def on_event(self, event, send_output):
        if event["type"] == "INPUT":
            number = event["value"][0].as_py()
            if number == 3: return DoraStatus.STOP
            send_output("out", pa.array([number * FACTOR]), event["metadata"])
        return DoraStatus.CONTINUE`,
    "add.ts": operatorFile("vertex({ process: (number) => ({ value: number + 1 }) })"),
  };
  const double = (source: string) => ({ python: "lib/double.py", inputs: { in: source }, outputs: ["out"] });
  const nodes = {
    source: counter(5),
    alone: { operator: double("source/out") },
    mixed: {
      operators: [
        { id: "double", ...double("alone/out") },
        { id: "add", path: "add.ts", inputs: { in: "mixed/double/out" }, outputs: ["out"] },
      ],
    },
    sink: {
      inputs: { in: "mixed/add/out" },
      code: 'for await (const event of node) if (event.type === "input") for (const row of event.table) say(row.value);',
    },
  };
  const running = await Flow.finish(cluster, flow(nodes, {}, files));
  expect(await running.said("sink")).toEqual([1, 5, 9]);
});
