/** Nodes with Python environments of their own, built by the real uv and pip. */
import { existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { headrace, project, shared, startCluster } from "../harness/index.ts";
import { needs, needsProgram } from "../harness/needs.ts";
import { tool } from "./python/setup.ts";

needs(existsSync(tool("uv")), 'Run "npm run peers".');

const PATH_WITHOUT_UV = (process.env.PATH ?? "")
  .split(delimiter)
  .filter((folder) => !existsSync(join(folder, "uv")))
  .join(delimiter);

function withUv() {
  const folder = project({});
  symlinkSync(tool("uv"), join(folder, "uv"));
  return { PATH: folder + delimiter + process.env.PATH, UV_PYTHON_DOWNLOADS: "never" };
}

const cluster = shared(() =>
  startCluster({
    machines: {
      uv: { env: withUv() },
      pip: { env: { PATH: PATH_WITHOUT_UV, HEADRACE_HOME: project({}) } },
    },
  }),
);

const REPORT = `import json, sys, six
from headrace import Node
node = Node()
print(json.dumps([six.__version__, sys.prefix]))
for event in node: pass
`;
const INLINE = `# /// script\n# requires-python = ">=3.9"\n# dependencies = ["six==1.15.0"]\n# ///\n${REPORT}`;
const ticking = { inputs: { tick: "headrace/timer/secs/1" } };
const reporter = (python: object, on = "uv") => ({ path: "report.py", python, on, ...ticking });
const files = {
  "report.py": REPORT,
  "requirements.txt": "-r pins/six.txt\n",
  "pins/six.txt": "six==1.16.0\n",
};

async function reportOf(
  running: Flow,
  node: string,
  attempt = 0,
): Promise<[version: string, prefix: string]> {
  await expect.poll(async () => (await running.said(node)).length).toBeGreaterThan(attempt);
  return (await running.said(node))[attempt];
}

test("nodes get conflicting versions, equal requirements are shared, and apply notices an included file", async () => {
  const nodes = {
    file: reporter({ requirements: "requirements.txt" }),
    list: reporter({ requirements: ["six==1.15.0"] }),
  };
  const file = flow(nodes, {}, files);
  const first = await Flow.start(cluster(), file);
  const [fromFile, fromList] = [await reportOf(first, "file"), await reportOf(first, "list")];
  expect([fromFile[0], fromList[0]]).toEqual(["1.16.0", "1.15.0"]);
  expect((await first.lines("file", "build")).join()).toContain("+ six==1.16.0");

  const inline = { path: "inline.py", on: "uv", ...ticking };
  const second = await Flow.start(cluster(), flow({ inline }, {}, { "inline.py": INLINE }));
  expect(await reportOf(second, "inline")).toEqual(fromList);
  expect(await second.lines("inline", "build")).toEqual([]);

  writeFileSync(join(dirname(file), "pins/six.txt"), "six==1.17.0\n");
  const { stdout, stderr } = await cluster().cli(["apply", file, "--name", first.name]);
  expect(stdout, stderr).not.toContain("list");
  expect((await reportOf(first, "file", 1))[0]).toBe("1.17.0");
  expect(await first.said("list")).toHaveLength(1);
  expect(readdirSync(join(cluster().env?.HEADRACE_HOME as string, "cache/environments"))).toHaveLength(3);
  await Promise.all([first.stop(), second.stop()]);
});

test("without uv, pip builds it, and a build and a Python operator run in it", async () => {
  const operator = `import json, six
class Operator:
    def __init__(self): print(json.dumps([six.__version__, open("built").read()]))
    def on_event(self, event, send_output): pass
`;
  const node = {
    on: "pip",
    python: { requirements: "requirements.txt" },
    build: "python -c 'import six; print(six.__version__, end=\"\")' > built",
    operator: { python: "operator_file.py", ...ticking },
  };
  const running = await Flow.start(cluster(), flow({ node }, {}, { ...files, "operator_file.py": operator }));
  expect(await reportOf(running, "node")).toEqual(["1.16.0", "1.16.0"]);
  expect((await running.lines("node", "build")).join()).toContain("Successfully installed six-1.16.0");
  await running.stop();
});

test.each([
  [{ requirements: "numpy" }, "uv", /its requirements file "numpy" is not in .*write a list/],
  [{ requirements: "editable.txt" }, "uv", /"editable.txt" asks for an editable install/],
  [
    { requirements: ["six==1.15.0", "six==1.16.0"] },
    "uv",
    /"uv pip install" exited with code 1.*six==1.15.0/s,
  ],
  [{ version: "3.99" }, "pip", /it needs Python 3.99, but the daemon's PATH has only 3\./],
])("%j fails the start, with the node's name and the cause", async (python, on, cause) => {
  const file = flow({ a: reporter(python, on) }, {}, { ...files, "editable.txt": "-e .\n" });
  const { code, stderr } = await cluster().cli(["start", file]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`node "a" could not be built on machine "${on}"`),
  ]);
  expect(stderr).toMatch(cause);
});

test("a confined node gets an environment that no other dataflow has", async (context) => {
  needsProgram(context, "bwrap");
  const nodes = { a: reporter({ requirements: ["six==1.15.0"] }) };
  const open = await Flow.start(cluster(), flow(nodes, {}, files));
  const confined = await Flow.start(cluster(), flow(nodes, { isolation: "strict" }, files));
  const [version, prefix] = await reportOf(confined, "a");
  expect(version).toBe("1.15.0");
  expect(prefix).not.toBe((await reportOf(open, "a"))[1]);
  await Promise.all([open.stop(), confined.stop()]);
});

test("build makes the environment of a module's node and of a script, and run then finds them", async () => {
  const once = (script: string) => script.replace("for event in node: pass", "");
  const folder = project({
    "flow.yml": {
      nodes: [
        { id: "m", module: "part/module.yml" },
        { id: "inline", path: "inline.py" },
      ],
    },
    "inline.py": once(INLINE),
    "part/module.yml": {
      module: { name: "part" },
      nodes: [{ id: "a", path: "report.py", python: { requirements: "requirements.txt" } }],
    },
    "part/report.py": once(REPORT),
    "part/requirements.txt": "six==1.16.0",
  });
  const options = { cwd: folder, env: { ...withUv(), HEADRACE_HOME: project({}) } };
  expect(await headrace(["build", "flow.yml"], options)).toMatchObject({ code: 0 });
  const { stdout, stderr } = await headrace(["run", "flow.yml"], options);
  expect(stdout.match(/"1\.1\d\.0"/g)?.sort(), stderr).toEqual(['"1.15.0"', '"1.16.0"']);
  expect(stdout + stderr).not.toContain("six==");
});
