/** `headrace up --jaeger`, with a real Jaeger and with one that is missing or broken. */
import { once } from "node:events";
import { chmodSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { counter, flow } from "../harness/flows.ts";
import { headrace, isAlive, project, temporaryFolder } from "../harness/index.ts";
import { needsJaeger } from "../harness/jaeger.ts";
import { peers } from "../harness/peers.ts";

const UP = ["up", "--listen", "127.0.0.1:0"];
const NOTHING_RUNS = /^Nothing that "headrace up" started/;

/** Runs commands in a home of their own, with this PATH. What they leave running is ended with the test. */
function shellWith(...folders: string[]) {
  const env = { HEADRACE_HOME: temporaryFolder(), PATH: folders.join(delimiter) };
  const run = (args: string[], more = {}) => headrace(args, { env: { ...env, ...more } });
  onTestFinished(async () => void (await run(["down"])));
  return run;
}

describe("with a real Jaeger", () => {
  needsJaeger();

  test("it avoids a port that is taken, gets the cluster's spans, is linked to, and ends with down", async () => {
    const taken = createServer((socket) => socket.destroy()).listen(16686, "127.0.0.1");
    // If this fails, something else has taken the port.
    await once(taken, "listening").catch(() => {});
    onTestFinished(() => void taken.close());
    const programs = temporaryFolder();
    symlinkSync(peers.jaeger.file, join(programs, "jaeger"));
    const run = shellWith(programs, process.env.PATH);
    const json = async (...args: string[]) => {
      const { code, stdout, stderr } = await run([...args, "--json"]);
      expect(code, stderr).toBe(0);
      return JSON.parse(stdout);
    };

    const { jaeger } = await json(...UP, "--jaeger");
    for (const address of [jaeger.pages, jaeger.collector])
      expect(new URL(address).hostname).toBe("127.0.0.1");
    if (taken.listening) expect(new URL(jaeger.pages).port).not.toBe("16686");
    expect((await run([...UP, "--jaeger"])).stdout).toContain(`\nJaeger: ${jaeger.pages} `);

    await json("start", flow({ source: counter(1) }), "--name", "demo");
    await json("wait", "demo");
    const [{ traceId, link }] = await json("trace", "list");
    expect(link).toBe(`${jaeger.pages}/trace/${traceId}`);
    expect((await run(["trace", "view", traceId])).stdout).toContain(`Jaeger: ${link}`);
    const stored = async () => (await fetch(`${jaeger.pages}/api/v3/traces/${traceId}`)).text();
    await expect.poll(stored).toContain("send source/out");

    expect((await run(["down"])).code).toBe(0);
    expect(isAlive(jaeger.pid)).toBe(false);
  });
});

test("without a jaeger on PATH, it says how to get one", async () => {
  const run = shellWith(temporaryFolder());
  expect(await run([...UP, "--jaeger"])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no "jaeger" on PATH\. Download Jaeger v2 from https:/),
  });
  expect((await run(["down"])).stdout).toMatch(NOTHING_RUNS);
});

test("a jaeger that does not start is quoted, and nothing is left running", async () => {
  const programs = project({ jaeger: '#!/bin/sh\necho "unknown flag: --config" >&2\nexit 1\n' });
  chmodSync(join(programs, "jaeger"), 0o755);
  const run = shellWith(programs);
  expect(await run([...UP, "--jaeger"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Jaeger did not start.\nunknown flag: --config"),
  });
  expect((await run(["down"])).stdout).toMatch(NOTHING_RUNS);
});

test.for([
  ["OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:1"],
  ["OTEL_TRACES_EXPORTER", "none"],
])("it refuses %s=%s", async ([name, value]) => {
  expect(await shellWith(temporaryFolder())([...UP, "--jaeger"], { [name]: value })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(`${name} .* Unset it, or leave out --jaeger`),
  });
});

test("a cluster that is up without Jaeger is left as it is", async () => {
  const run = shellWith(process.env.PATH);
  const { coordinator } = JSON.parse((await run([...UP, "--json"])).stdout);
  expect(await run([...UP, "--jaeger"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already up, without Jaeger. Run "headrace down"'),
  });
  expect(isAlive(coordinator.pid)).toBe(true);
});
