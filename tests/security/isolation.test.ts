/** Strict isolation, under the real bubblewrap. Each node reports what it can see of files and servers made here. */
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { activated, needsPython } from "../bindings/python/setup.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { findProgram, headrace, isAlive, needs, project, shared, startCluster } from "../harness/index.ts";

const strict = { isolation: "strict" };
const idle = { inputs: { tick: "headrace/timer/millis/100" }, code: "for await (const event of node);" };
const FILES = 'import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";';

async function startService(): Promise<string> {
  const server = createServer((_, response) => response.setHeader("connection", "close").end());
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

describe("with bubblewrap", () => {
  const available = findProgram("bwrap") !== undefined;
  needs(available, 'Install "bubblewrap".');
  const cluster = shared(async () => {
    if (!available) return undefined;
    const env = { ...activated, CLOUD_KEY: "the daemon's own", HEADRACE_SECRET_key: "named by a node" };
    return startCluster({ machines: { a: { env }, b: { env, flags: ["--isolation", "strict"] } } });
  });

  test.each([
    ["a dataflow", "a", strict, true],
    ["a daemon", "b", {}, true],
    ["nobody", "a", {}, false],
  ])("what a node and its build see when %s asks for isolation", async (_, on, top, confined) => {
    const neighbour = await Flow.start(
      cluster(),
      flow({ other: { on, ...idle, code: `say(process.cwd()); ${idle.code}` } }),
    );
    await expect.poll(() => neighbour.said("other")).toHaveLength(1);
    const { dataDirs, daemons } = cluster();
    const outside = [
      join(dataDirs.machines[on], "machine-token"),
      join(dataDirs.machines[on], "node-logs"),
      dataDirs.coordinator,
      ...(await neighbour.said("other")),
      `/proc/${daemons[on].pid}/cmdline`,
    ];
    const look = `console.log(JSON.stringify([${JSON.stringify(outside)}.map(existsSync), "CLOUD_KEY" in process.env, process.env.KEY]));`;
    const viewer = {
      on,
      env: { KEY: `\${secret:key}` },
      build: "node look.mjs > built.json",
      before: FILES,
      code: `writeFileSync("own.txt", ""); console.log(readFileSync("built.json", "utf8").trim()); ${look}`,
    };
    const running = await Flow.finish(cluster(), flow({ viewer }, top, { "look.mjs": FILES + look }));
    const view = [outside.map(() => !confined), !confined, "[secret key]"];
    expect(await running.said("viewer")).toEqual([view, view]);
    await neighbour.stop();
  });

  test("a node and its build have the network only if they ask for it", async () => {
    const call = `console.log(await fetch("${await startService()}").then(() => true, () => false));`;
    const caller = (network) => ({
      network,
      build: `node call.mjs > ${network}.txt`,
      before: FILES,
      code: `console.log(readFileSync("${network}.txt", "utf8").trim()); ${call}`,
    });
    const nodes = { none: caller(undefined), build: caller("build"), all: caller(true) };
    const running = await Flow.finish(cluster(), flow(nodes, strict, { "call.mjs": call }));
    expect(await Promise.all(Object.keys(nodes).map((id) => running.said(id)))).toEqual([
      [false, false],
      [true, false],
      [true, true],
    ]);
  });

  test("durable replicas lose nothing through a crash, a scaling and a move, and are traced", async () => {
    const source = {
      on: "a",
      outputs: ["out"],
      code: `for (let n = 0; !node.signal.aborted; n++) {
        await node.send("out", { n, pad: "x".repeat(n % 20 ? 1 : 300_000) });
        node.state.set("sent", n + 1);
        await sleep(25);
      }
      say(node.state.get("sent"));`,
    };
    const pass = `for await (const event of node) if (event.type === "input") await node.send("out", event.value.n);`;
    const relay = { inputs: { in: "source/out" }, outputs: ["out"], replicas: 2, code: pass };
    const sink = {
      on: "a",
      inputs: { in: "relay/out" },
      code: `for await (const event of node) if (event.type === "input") node.state.set("got", (node.state.get("got") ?? 0) + 1);
        say(node.state.get("got"));`,
    };
    const running = await Flow.start(cluster(), flow({ source, relay, sink }, { ...strict, durable: true }));
    const sinkStatus = async () => (await running.status()).nodes.find(({ id }) => id === "sink");
    const delivered = async () => (await running.status()).edges.find(({ to }) => to === "sink/in").delivered;
    await expect.poll(delivered).toBeGreaterThan(20);
    process.kill((await sinkStatus()).pid, "SIGKILL");
    await expect.poll(sinkStatus).toMatchObject({ state: "running", restarts: 1 });
    for (const change of [
      ["scale", running.name, "relay", "3"],
      ["move", running.name, "sink", "b"],
    ]) {
      const { code, stderr } = await cluster().cli(change);
      expect(code, stderr).toBe(0);
    }
    await expect.poll(delivered).toBeGreaterThan((await delivered()) + 10);
    expect(await running.stop()).toMatchObject({ state: "stopped", error: null });
    expect(await running.said("sink")).toEqual(await running.said("source"));
    const traces = JSON.parse((await cluster().cli(["trace", "list", running.name, "--json"])).stdout);
    expect(traces).toContainEqual(expect.objectContaining({ root: "send source/out", spans: 12 }));
  });

  test("a helper gets SIGTERM and the time to act on it, and isolation cannot be changed under it", async () => {
    const script = "trap 'sleep 0.2; echo 2; exit' TERM; echo 1; while :; do sleep 0.05; done";
    const nodes = { helper: { path: "shell", args: script }, main: idle };
    const running = await Flow.start(cluster(), flow(nodes, strict));
    await expect.poll(() => running.said("helper")).toEqual([1]);
    const { code, stderr } = await cluster().cli(["apply", flow(nodes), "--name", running.name]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/"isolation" of .* cannot change while it runs/),
    ]);
    const pids = (await running.status()).nodes.map(({ pid }) => pid);
    await running.stop();
    expect([await running.said("helper"), pids.filter(isAlive)]).toEqual([[1, 2], []]);
  });

  test("a workflow's webhook can be called", async () => {
    const secret = "a secret of some length";
    const workflow = {
      ...strict,
      triggers: [{ id: "hook", use: "webhook", config: { listen: "127.0.0.1:0", secret, reply: true } }],
      steps: [{ id: "get", use: "http", network: true, with: { url: await startService() } }],
      result: "{{ steps.get.status }}",
    };
    const running = await Flow.start(cluster(), join(project({ "w.yml": workflow }), "w.yml"));
    await expect.poll(() => running.lines("workflow", "log")).toHaveLength(1);
    const [url] = /http\S+/.exec((await running.lines("workflow", "log"))[0]);
    const response = await fetch(url, { method: "POST", headers: { authorization: `Bearer ${secret}` } });
    expect(await response.json()).toBe(200);
    await running.stop();
  });

  test("under run, a node writes to its folder in place, but sees none of Headrace's own folders there and writes nowhere else", async () => {
    const code = `writeFileSync("out.txt", "kept"); say([...readdirSync("home"), ...readdirSync("tmp", { recursive: true }).filter((name) => name.endsWith("/hub"))]); writeFileSync("/elsewhere.txt", "");`;
    const file = flow({ writer: { before: FILES, code } }, strict, {
      "home/token": "private",
      "tmp/empty": "",
    });
    const { stdout, stderr } = await headrace(["run", file], {
      env: { HEADRACE_HOME: join(dirname(file), "home"), TMPDIR: join(dirname(file), "tmp") },
    });
    expect([stdout, stderr]).toEqual([
      expect.stringMatching(/writer +\| \[\]/),
      expect.stringContaining("EROFS"),
    ]);
    expect(readFileSync(join(dirname(file), "out.txt"), "utf8")).toBe("kept");
  });

  describe("in Python", () => {
    needsPython();

    test("a node and an operator exchange large messages, and see no data folder", async () => {
      const token = join(cluster().dataDirs.machines.a, "machine-token");
      const source = `
import os
from headrace import Node
node = Node()
print(int(os.path.exists("${token}")))
for n in range(20):
    node.send("out", bytes(500_000))
`;
      const operator = `
from dora import DoraStatus
class Operator:
    def on_event(self, event, send_output):
        if event["type"] == "INPUT":
            print(len(event["value"]))
        return DoraStatus.CONTINUE
`;
      const nodes = {
        source: { on: "a", path: "source.py", outputs: ["out"] },
        sink: { on: "a", operator: { python: "sink.py", inputs: { in: "source/out" } } },
      };
      const running = await Flow.finish(
        cluster(),
        flow(nodes, strict, { "source.py": source, "sink.py": operator }),
      );
      expect([existsSync(token), await running.said("source")]).toEqual([true, [0]]);
      expect(await running.said("sink")).toEqual(Array(20).fill(500_000));
    });
  });
});

test("a daemon whose bubblewrap does not work says so, and takes no strict dataflow", async () => {
  const tools = project({});
  writeFileSync(
    join(tools, "bwrap"),
    "#!/bin/sh\necho 'No permissions to create a namespace' >&2; exit 1\n",
    { mode: 0o755 },
  );
  const env = { PATH: `${tools}:${process.env.PATH}` };
  const cluster = await startCluster({ machines: { a: { env } } });
  await cluster.daemons.a.waitFor(
    /Nodes cannot be confined here, since .*No permissions to create a namespace/,
  );

  const nodes = { source: counter(1), sink: checker("source/out") };
  expect(await cluster.cli(["start", flow(nodes, strict)])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /"source" needs strict isolation, but no machine fits:\s+"a" cannot confine nodes/,
    ),
  });
  await Flow.finish(cluster, flow(nodes));
  const flags = ["daemon", "--machine", "b", "--data-dir", project({}), "--isolation", "strict"];
  expect(await cluster.cli(flags, { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("This daemon cannot confine its nodes"),
  });
});
