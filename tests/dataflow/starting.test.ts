import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { headrace, isAlive, project, shared, spawnProcess, startCluster } from "../harness/index.ts";

const cluster = shared(() =>
  startCluster({ machines: { a: ["--gpus", "2"], b: { env: { GREETING: "hi b" } } } }),
);

describe("the start", () => {
  test("loses nothing of a source that sends on its first line, to a remote consumer that starts slowly", async () => {
    const file = flow({
      source: { on: "a", ...counter(3000) },
      lossless: { on: "b", before: "await sleep(1500);", ...checker("source/out") },
      lossy: {
        on: "b",
        before: "await sleep(1500);",
        ...checker({ source: "source/out", queue_size: 3000 }),
      },
    });
    const done = await Flow.finish(cluster(), file);
    expect([await done.said("lossless"), await done.said("lossy")]).toEqual([[3000], [3000]]);
  });

  test("fails with the name and stderr of a node that crashes while importing, and ends the others", async () => {
    const file = flow({
      source: { on: "a", ...counter(1) },
      broken: { on: "b", before: 'throw new Error("no model here");', ...checker("source/out") },
    });
    const { code, stderr } = await cluster().cli(["start", file, "--name", "crashes"]);
    expect(code).toBe(1);
    expect(stderr).toMatch(
      /node "broken" on machine "b" exited with code 1 before it connected.*no model here/s,
    );
    await cluster().cli(["wait", "crashes"]);
    const { state, nodes } = await cluster().client.status("crashes");
    expect(state).toBe("failed");
    expect(nodes.filter(({ pid }) => pid !== null && isAlive(pid))).toEqual([]);
  });

  test.each([
    [
      "never connects",
      "await sleep(1e6);",
      /node "idle" on machine "a" did not connect within 3s.*still here/s,
    ],
  ])("fails with the name and stderr of a node that %s", async (name, before, message) => {
    const idle = {
      on: "a",
      before: `console.error("still here"); ${before}`,
      start_timeout: "3s",
      ...counter(1),
    };
    const { code, stderr } = await cluster().cli(["start", flow({ idle }), "--name", name]);
    expect(code).toBe(1);
    expect(stderr).toMatch(message);
  });

  test("does not wait for a dynamic node, which gets all that was sent once somebody starts it", async () => {
    const file = flow({ source: counter(3000), viewer: { ...checker("source/out"), path: "dynamic" } });
    const running = await Flow.start(cluster(), file);
    expect((await running.status()).nodes.map(({ state }) => state)).toEqual(["running", "waiting"]);

    const byHand = (id) =>
      spawnProcess([process.execPath, "--import", distFile("register.js"), join(dirname(file), "node1.ts")], {
        env: { ...cluster().env, HEADRACE_NODE: id },
      }).exited;
    expect((await byHand("viewr")).stderr).toContain('Did you mean "viewer"?');
    expect(await byHand("viewer")).toMatchObject({ code: 0, stdout: "3000\n" });
    expect(await running.ended()).toMatchObject({
      state: "finished",
      edges: [{ delivered: 3000, dropped: 0 }],
    });
  });
});

describe("a node's process", () => {
  test("has its arguments, parameters, machine's variables and GPUs, but not the token", async () => {
    const code = `
      const { HEADRACE_MACHINE, HEADRACE_NODE, HEADRACE_REPLICA, HEADRACE_TOKEN, CUDA_VISIBLE_DEVICES, TEXT } = process.env;
      say({ args: process.argv.slice(2), id: node.id, machine: node.machine, params: node.params,
        HEADRACE_MACHINE, HEADRACE_NODE, HEADRACE_REPLICA, HEADRACE_TOKEN, CUDA_VISIBLE_DEVICES, TEXT });`;
    const gpu = { code, deploy: { resources: { gpus: 1 } } };
    const file = flow({
      "a b.*>é": {
        on: "b",
        code,
        args: `one "two $(words)"`,
        env: { TEXT: "$GREETING!" },
        params: { n: [1] },
      },
      first: gpu,
      second: gpu,
    });
    const done = await Flow.finish(cluster(), file);
    expect(await done.said("a b.*>é")).toEqual([
      {
        args: ["one", "two $(words)"],
        id: "a b.*>é",
        machine: "b",
        params: { n: [1] },
        HEADRACE_MACHINE: "b",
        HEADRACE_NODE: "a b.*>é",
        HEADRACE_REPLICA: "0",
        TEXT: "hi b!",
      },
    ]);
    const devices = [...(await done.said("first")), ...(await done.said("second"))];
    expect(devices.map((said) => said.CUDA_VISIBLE_DEVICES).sort()).toEqual(["0", "1"]);
  });

  test("keeps its path and working folder when another node is made remote", async () => {
    const code = `
      import { readFileSync } from "node:fs";
      import { relative } from "node:path";
      say([relative(process.cwd(), process.argv[1]), readFileSync("here.txt", "utf8")]);`;
    for (const machine of ["a", "b"]) {
      const nodes = { stays: { on: "a", code, "working-directory": "data" }, moves: { on: machine, code } };
      const done = await Flow.finish(
        cluster(),
        flow(nodes, {}, { "data/here.txt": "inner", "here.txt": "outer" }),
      );
      expect(await done.said("stays")).toEqual([["../node0.ts", "inner"]]);
      expect(await done.said("moves")).toEqual([["node1.ts", "outer"]]);
    }
  });

  test("is started through a virtualenv's link, not through what the link points to", async () => {
    const folder = project({
      "flow.yml": { nodes: [{ id: "python", path: "venv/bin/python" }] },
      "system/python": '#!/bin/sh\necho "started as $0"\n',
      "venv/bin/activate": "",
    });
    symlinkSync(join(folder, "system/python"), join(folder, "venv/bin/python"));
    const { code, stdout } = await headrace(["run", join(folder, "flow.yml")]);
    expect(code).toBe(0);
    expect(stdout).toContain(`started as ${folder}/venv/bin/python`);
  });
});

describe("shipped code", () => {
  test("is removed at the end, but not what a node wrote beside it", async () => {
    const code = 'import { writeFileSync } from "node:fs"; writeFileSync("data/result.txt", "42");';
    await Flow.finish(cluster(), flow({ writer: { on: "a", code } }, {}, { "data/input.txt": "" }));
    const files = () => readdirSync(join(cluster().dataDirs.machines.a, "dataflows"), { recursive: true });
    await expect
      .poll(() => files().filter((path) => path.includes(".")))
      .toEqual([expect.stringMatching(/-written-\d+\/data\/result.txt$/)]);
  });

  test("is installed and built on its machine, without ignored files, and cleared away afterwards", async () => {
    const code = `
      import { existsSync, readFileSync } from "node:fs";
      import answer from "answer";
      say([answer, readFileSync("built.txt", "utf8"), existsSync("secret.txt")]);`;
    const file = flow(
      { user: { on: "b", code, build: 'printf %s "$HEADRACE_MACHINE" > built.txt' } },
      {},
      {
        "package.json": { dependencies: { answer: "file:answer" } },
        "answer/package.json": { name: "answer", version: "1.0.0" },
        "answer/index.js": "module.exports = 42;",
        ".gitignore": "secret.txt",
        "secret.txt": "",
      },
    );
    const folder = cluster().dataDirs.machines.b;
    const bundles = () => readdirSync(join(folder, "bundles")).length;
    expect(await (await Flow.finish(cluster(), file)).said("user")).toEqual([[42, "b", false]]);
    const before = bundles();
    expect(await (await Flow.finish(cluster(), file)).said("user")).toEqual([[42, "b", false]]);
    expect(bundles()).toBe(before);
    await expect.poll(() => readdirSync(join(folder, "dataflows"))).toEqual([]);
    expect(() => readFileSync(join(dirname(file), "built.txt"))).toThrow("ENOENT");
  });
});
