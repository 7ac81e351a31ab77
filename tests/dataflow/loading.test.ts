/** Nodes that take long to load, and the cache in which they keep what they have fetched. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { project, shared, startCluster } from "../harness/index.ts";
import { needsProgram } from "../harness/needs.ts";

const env = { HF_HOME: "", HEADRACE_CACHE: "", HEADRACE_SECRET_KEY: "hunter2-hunter2" };
const cluster = shared(() => startCluster({ machines: { a: { env } } }));

test("start and status name the node that is building or loading, with its last output, and nothing is lost", async (context) => {
  needsProgram(context, "sleep");
  const gates = project({});
  const model = {
    env: { KEY: `\${secret:KEY}`, GATES: gates },
    build: 'echo fetching; until [ -e "$GATES/built" ]; do sleep 0.1; done',
    before: `
      import { existsSync } from "node:fs";
      for (const done of [10, 40]) process.stderr.write("\\r\\x1b[32mweights " + done + "% " + process.env.KEY);
      process.stderr.write("\\r");
      while (!existsSync(process.env.GATES + "/loaded")) await sleep(50);`,
    ...checker("source/out"),
  };
  const running = new Flow(cluster());
  const start = cluster().spawn(["start", flow({ source: counter(100), model }), "--name", running.name]);
  const status = async () => (await cluster().cli(["status", running.name])).stdout;
  await expect
    .poll(status)
    .toMatch(/Waiting for model on machine "a", which has been building for .*: fetching/);

  writeFileSync(join(gates, "built"), "");
  const loading =
    /Waiting for model .* has not connected after \d+s\. Its last output: weights 40% \[secret KEY\]$/m;
  await start.waitFor(loading);
  expect(await status()).toMatch(loading);
  await expect.poll(status).not.toContain("Waiting for source");

  writeFileSync(join(gates, "loaded"), "");
  expect(await start.exited).toMatchObject({ code: 0 });
  expect((await running.ended()).loading).toBeUndefined();
  expect(await running.said("model")).toEqual([100]);
});

const visitor = {
  code: `
    import { appendFileSync, readFileSync } from "node:fs";
    const { HEADRACE_CACHE, HF_HOME } = process.env;
    appendFileSync(HEADRACE_CACHE + "/visits", "x");
    say([readFileSync(HEADRACE_CACHE + "/visits", "utf8"), HF_HOME.replace(HEADRACE_CACHE, "CACHE")]);`,
};

test("the cache outlives dataflows, and holds HF_HOME unless that is set", async () => {
  const visit = async (keys = {}) =>
    (await Flow.finish(cluster(), flow({ a: { ...visitor, ...keys } }))).said("a");
  expect(await visit()).toEqual([["x", "CACHE/huggingface"]]);
  expect(await visit({ env: { HF_HOME: "/models" } })).toEqual([["xx", "/models"]]);
});

test("a confined dataflow has a cache of its own, which its next run finds", async (context) => {
  needsProgram(context, "bwrap");
  const file = flow({ a: visitor }, { isolation: "strict" });
  const home = { env: { HEADRACE_HOME: project({}) } };
  const visit = async (path: string) => (await cluster().cli(["run", path], home)).stdout;
  expect(await visit(flow({ a: visitor }))).toContain('["x",');
  expect(await visit(file)).toContain('["x","CACHE/huggingface"]');
  expect(await visit(file)).toContain('["xx","CACHE/huggingface"]');
});
