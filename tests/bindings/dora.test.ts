import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type LiveProcess, project, spawnHeadrace, spawnProcess } from "../harness/index.ts";
import { needsNamespaces, network } from "../harness/network.ts";
import { activated, filesOf, needsPython, tool } from "./python/setup.ts";

needsPython();
needsNamespaces();

const files = filesOf("dora", "flow.yml", "record.py", "talk.py", "listen.py", "clock.py", "watch.py");

async function observe(run: (cwd: string) => LiveProcess) {
  const folder = project(files);
  const seen = (name: string) => {
    const file = join(folder, `${name}.seen`);
    return existsSync(file) ? readFileSync(file, "utf8").trimEnd().split("\n") : [];
  };
  const running = run(folder);
  const done = () =>
    seen("clock").length > 0 &&
    seen("listen").length > 10 &&
    seen("listen").at(-1) === "None" &&
    seen("operator").length >= 4;
  await expect.poll(() => done() || running.output).toBe(true);
  const { code } = await running.stop("SIGINT");
  const nodes = Object.fromEntries(["talk", "listen", "clock", "operator"].map((name) => [name, seen(name)]));
  return { code, output: running.output, nodes };
}

test("nodes of our own and published ones see the same events as under dora", async () => {
  // dora looks for peers by multicast, which must not leave this test.
  const { prefix } = network("alone").alone;
  const env = { ...activated, RUST_BACKTRACE: "0" };
  const real = await observe((cwd) => spawnProcess([tool("dora"), "run", "flow.yml"], { cwd, env, prefix }));
  const ours = await observe((cwd) => spawnHeadrace(["run", "flow.yml"], { cwd, env }));
  expect(real.code, real.output).toBe(0);
  expect(ours.code, ours.output).toBe(0);
  expect(real.nodes.listen.filter((line) => line.includes("'INPUT'"))).toHaveLength(29);
  expect(ours.nodes).toEqual(real.nodes);
});
