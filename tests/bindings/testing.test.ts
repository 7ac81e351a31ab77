/** `headrace.testing`, and that the test kits of both languages predict what a cluster does. */
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { runNode } from "../../node-api/testing/index.ts";
import { flow, operatorFile } from "../harness/flows.ts";
import { headrace, project, spawnProcess } from "../harness/index.ts";
import { activated, filesOf, needsPython, packageFolder, tool } from "./python/setup.ts";

needsPython();

async function python(cwd: string, ...args: string[]): Promise<string> {
  const env = { PYTHONPATH: packageFolder };
  const { code, stdout, stderr } = await spawnProcess([tool("python"), ...args], { cwd, env }).exited;
  expect(code, stderr).toBe(0);
  return stdout + stderr;
}

test("the unit tests of headrace.testing pass", async () => {
  const output = await python(project(filesOf("python", "testing_cases.py")), "testing_cases.py");
  expect(output).toMatch(/Ran \d\d tests.*\n\nOK\n$/);
  expect(output).not.toContain("Traceback");
});

const MESSAGES = [
  { port: "in", value: { n: 1 }, metadata: { frame: 7 } },
  { port: "in", value: [{ n: 2, note: "two" }, { n: -3 }], metadata: {} },
  { port: "in", value: [], metadata: {} },
  { port: "in", value: { n: 4 }, metadata: { tags: ["a"] } },
];
const PARAMS = { scale: 10 };
const OUTPUTS = ["out", "error"];

const NODES = {
  "custom.ts": `import { Node } from "headrace";
    const node = await Node.init();
    for await (const { type, id, value = null, metadata = {} } of node)
      await node.send("out", JSON.stringify([type, id, value, metadata, node.params]));`,
  "batched.ts": operatorFile(`vertex({
    init: () => 0,
    batch: { size: 2 },
    processBatch: (all, ctx) =>
      all.map((one) => (one.n < 0 ? new Error("negative") : (ctx.state += one.n * ctx.params.scale))),
    finish: (ctx) => ctx.emit(-ctx.state),
  })`),
  "custom.py": `import headrace
node = headrace.Node()
for event in node:
    seen = [getattr(event, name, None) for name in ("type", "id", "value", "metadata")]
    node.send("out", repr([*seen, node.params]))`,
  "batched.py": `import headrace
@headrace.vertex(init=lambda: 0, batch=2, finish=lambda ctx: ctx.emit(-ctx.state))
def total(records, ctx):
    results = []
    for record in records:
        ctx.state += max(record["n"], 0) * ctx.params["scale"]
        results.append(ValueError("negative") if record["n"] < 0 else ctx.state)
    return results
total.run()`,
};

const UNDER_KIT = `import json, sys
from headrace.testing import Message, run_node
file, (messages, params, outputs) = sys.argv[1], json.loads(sys.argv[2])
# On the cluster they come from JavaScript, whose numbers are floats.
for message in messages:
    message["value"] = json.loads(json.dumps(message["value"]), parse_int=float)
print(json.dumps(run_node(file, inputs=[Message(**m) for m in messages], params=params, outputs=outputs).outputs))`;

test("nodes send the same under the kits as on a cluster", async () => {
  const files = Object.keys(NODES);
  const idOf = (file) => file.replace(".", "-");
  const ports = files.flatMap((file) => OUTPUTS.map((output) => `${idOf(file)}/${output}`));
  const nodes = {
    feed: {
      outputs: ["out"],
      code: `for (const { value, metadata } of ${JSON.stringify(MESSAGES)}) await node.send("out", value, metadata);`,
    },
    ...Object.fromEntries(
      files.map((path) => [
        idOf(path),
        { path, inputs: { in: "feed/out" }, outputs: OUTPUTS, params: PARAMS },
      ]),
    ),
    all: {
      inputs: Object.fromEntries(ports.map((port) => [port.replace("/", "-"), port])),
      code: `const got = {};
        for await (const { id, value = [] } of node) got[id] = (got[id] ?? []).concat(value);
        say(got);`,
    },
  };
  const dataflow = flow(nodes, {}, NODES);
  const { code, stdout, stderr } = await headrace(["run", dataflow], { env: activated });
  expect(code, stdout + stderr).toBe(0);
  const onCluster = JSON.parse(/^all +\| (.*)/m.exec(stdout)[1]);
  expect(onCluster["batched-py-out"]).toEqual([10, 30, 70, -70]);

  const folder = dirname(dataflow);
  for (const file of files) {
    const options = { inputs: MESSAGES, params: PARAMS, outputs: OUTPUTS };
    const outputs = file.endsWith(".py")
      ? JSON.parse(await python(folder, "-c", UNDER_KIT, file, JSON.stringify(Object.values(options))))
      : (await runNode(join(folder, file), options)).outputs;
    expect(outputs, file).toEqual({
      out: onCluster[`${idOf(file)}-out`],
      error: onCluster[`${idOf(file)}-error`].map((failed) => ({ ...failed, node: "node" })),
    });
  }
});
