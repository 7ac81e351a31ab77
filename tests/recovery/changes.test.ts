/** Planned changes under a steady stream: nothing is lost, repeated or reordered, and state follows its keys. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Changes } from "../../mesh/client/changes.ts";
import { Flow, flow, type Nodes } from "../harness/flows.ts";
import { shared, startCluster, temporaryFolder } from "../harness/index.ts";

const WORK = ["--label", "role=work"];
const machines = { home: [], one: WORK, two: WORK };

/** Numbers each of 12 keys' messages, until the dataflow stops or the file `last` appears. */
const source = (last = "") => ({
  on: "home",
  outputs: ["out"],
  before: 'import { existsSync } from "node:fs";',
  code: `
    for (let n = node.state.get("next") ?? 0; !node.signal.aborted && !existsSync(${JSON.stringify(last)}); n++) {
      node.state.set("next", n + 1);
      await node.send("out", { key: "key" + (n % 12), turn: Math.floor(n / 12) });
      await sleep(4);
    }`,
});

/** Fails unless its state says that each message is the next of its key. */
const worker = (perMessage = "") => ({
  deploy: { labels: { role: "work" } },
  inputs: { in: { source: "source/out", partition_by: "key" } },
  outputs: ["out"],
  before: 'import { existsSync, rmSync } from "node:fs";',
  code: `
    for await (const { type, value } of node) {
      if (type !== "input") continue;
      ${perMessage}
      const due = node.state.get(value.key) ?? 0;
      if (value.turn !== due) throw new Error(value.key + " got " + value.turn + " in place of " + due);
      node.state.set(value.key, due + 1);
      await node.send("out", value);
    }`,
});

const sink = {
  on: "home",
  inputs: { in: "worker/out" },
  code: `${worker().code.replace('await node.send("out", value);', "")}
    say([...node.state.values()].reduce((sum, count) => sum + count, 0));`,
};

const pipeline = (nodes: Nodes = {}, durable = false) => {
  const all = Object.entries({ source: source(), worker: worker(), sink, ...nodes });
  return flow(
    Object.fromEntries(all.map(([id, node]) => [id, durable ? { durable, max_restarts: 1, ...node } : node])),
  );
};

const cluster = shared(() => startCluster({ machines }));
const changes = () => new Changes(cluster().client);
const statusOf = (running: Flow) => cluster().client.status(running.name);
const replicasOf = ({ nodes }, node: string) =>
  nodes.filter(({ id, state }) => id === node && state === "running");
const pidsOf = (status, ...nodes: string[]) => nodes.map((node) => replicasOf(status, node)[0].pid);

/** One that a failed test left running would be moved by the next test's drain. */
async function start(file: string): Promise<Flow> {
  const running = await Flow.start(cluster(), file);
  onTestFinished(async () => {
    await cluster().client.stop(running.name, 0);
  });
  return running;
}

async function command(...args: string[]) {
  const { code, stdout, stderr } = await cluster().cli([...args, "--json"]);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

async function flowing(running: Flow) {
  const delivered = async () => {
    const { error, edges } = await statusOf(running);
    return error ?? edges.find(({ to }) => to === "sink/in")?.delivered;
  };
  const before = Number(await delivered());
  await expect.poll(delivered).toBeGreaterThan(before + 24);
  return statusOf(running);
}

async function expectEachOnce(running: Flow, state = "stopped", restarts = 0) {
  const status = await (state === "stopped" ? running.stop("--grace", "30s") : running.ended());
  expect(status).toMatchObject({ state, error: null });
  const sent = status.edges.find(({ to }) => to === "worker/in")?.sent;
  expect(await running.said("sink")).toEqual([sent]);
  expect(status.edges.filter((edge) => edge.dropped > 0 || edge.delivered !== edge.sent)).toEqual([]);
  expect(status.nodes.reduce((sum, node) => sum + node.restarts, 0)).toBe(restarts);
  expect(status.nodes.filter(({ changing }) => changing)).toEqual([]);
}

/** A worker that halts in an event while the file `gate` exists, and crashes once if `crash` then does. */
function gated() {
  const folder = temporaryFolder();
  const [gate, crash, last] = ["gate", "crash", "last"].map((name) => join(folder, name)) as [
    string,
    string,
    string,
  ];
  const halt = `
    if (existsSync(${JSON.stringify(gate)})) {
      say("halted");
      while (existsSync(${JSON.stringify(gate)}) && !node.signal.aborted) await sleep(10);
      if (existsSync(${JSON.stringify(crash)})) { rmSync(${JSON.stringify(crash)}); throw new Error("crash"); }
    }`;
  return {
    nodes: { source: source(last), worker: worker(halt) },
    async halt(running: Flow) {
      await flowing(running);
      writeFileSync(gate, "");
      await expect.poll(() => running.said("worker")).toContain("halted");
    },
    endSource: () => writeFileSync(last, ""),
    release(crashing = false) {
      if (crashing) writeFileSync(crash, "");
      rmSync(gate);
    },
  };
}

describe.each([
  ["default", false],
  ["durable", true],
])("%s nodes", (_, durable) => {
  test("a move, a drain, a restart and scaling 1 -> 3 -> 2 keep each key's order and state", async () => {
    const running = await start(pipeline({}, durable));
    const { name } = running;
    const first = await flowing(running);
    const from = replicasOf(first, "worker")[0].machine;
    const to = from === "one" ? "two" : "one";

    const moved = await command("move", name, "worker", to);
    expect(replicasOf(moved, "worker")).toMatchObject([{ machine: to, epoch: 2, changing: false }]);
    await flowing(running);
    expect(await command("drain", to)).toMatchObject({
      state: "draining",
      moved: [{ dataflow: name, node: "worker", machine: from }],
      stayed: [],
    });
    await changes().setDraining(to, false);

    for (const count of [3, 2]) {
      await flowing(running);
      expect(replicasOf(await command("scale", name, "worker", String(count)), "worker")).toHaveLength(count);
    }
    const scaled = await flowing(running);
    expect(pidsOf(scaled, "source", "sink")).toEqual(pidsOf(first, "source", "sink"));

    const restarted = await command("restart", name);
    const live = restarted.nodes.filter(({ state }) => state === "running");
    expect(live).toHaveLength(4);
    for (const { pid } of live) expect(scaled.nodes.map((node) => node.pid)).not.toContain(pid);
    await flowing(running);
    await expectEachOnce(running);
  });

  test("a producer that finishes in the middle of a change has all its messages handled", async () => {
    const { nodes, halt, endSource, release } = gated();
    const running = await start(pipeline(nodes, durable));
    await halt(running);
    await changes().scale(running.name, "worker", 2);
    endSource();
    release();
    await expectEachOnce(running, "finished");
  });
});

test("apply adds, changes and removes nodes, and leaves the others alone", async () => {
  const idle = { code: "for await (const _ of node);", inputs: { in: "source/out" } };
  const running = await start(pipeline({ old: idle }));
  const first = await flowing(running);
  const file = pipeline({ worker: worker("// edited"), fresh: idle });
  const expected = [
    { node: "worker", kind: "restarted" },
    { node: "fresh", kind: "added" },
    { node: "old", kind: "removed" },
  ];
  expect(await command("apply", file, "--name", running.name, "--dry-run")).toEqual({ changes: expected });
  expect(pidsOf(await statusOf(running), "worker", "old")).toEqual(pidsOf(first, "worker", "old"));
  expect(await command("apply", file, "--name", running.name)).toEqual({ changes: expected });

  const applied = await statusOf(running);
  expect(pidsOf(applied, "source", "sink")).toEqual(pidsOf(first, "source", "sink"));
  expect(pidsOf(applied, "worker")).not.toEqual(pidsOf(first, "worker"));
  expect([replicasOf(applied, "fresh").length, replicasOf(applied, "old").length]).toEqual([1, 0]);
  await flowing(running);
  await expectEachOnce(running);
});

describe("in the middle of a change", () => {
  test("a durable replica that crashes comes back, and the change goes on", async () => {
    const { nodes, halt, release } = gated();
    const running = await start(pipeline(nodes, true));
    await halt(running);
    await changes().scale(running.name, "worker", 2);
    release(true);
    await expect.poll(async () => replicasOf(await statusOf(running), "worker")).toHaveLength(2);
    await flowing(running);
    await expectEachOnce(running, "stopped", 1);
  });

  test("a crash with no restart policy fails the dataflow, and the command", async () => {
    const { nodes, halt, release } = gated();
    const running = await start(pipeline(nodes));
    await halt(running);
    const restart = cluster().cli(["restart", running.name, "worker"]);
    await expect
      .poll(async () => replicasOf(await statusOf(running), "worker"))
      .toMatchObject([{ changing: true }]);
    release(true);
    expect(await restart).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/failed during the change.*crash/s),
    });
    expect(await running.ended()).toMatchObject({ state: "failed" });
  });

  test("a second change is refused, and a stop accounts for every message", async () => {
    const { nodes, halt } = gated();
    const running = await start(pipeline(nodes));
    await halt(running);
    const scale = cluster().spawn(["scale", running.name, "worker", "2"]);
    await scale.waitFor(/Waiting for worker: it is finishing what its inputs hold/);
    await expect(changes().scale(running.name, "worker", 3)).rejects.toThrow(
      "an earlier change to it is still under way",
    );
    const { state, edges, nodes: replicas } = await running.stop();
    expect(await scale.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("stopped during the change"),
    });
    expect(state).toBe("stopped");
    expect(edges.map(({ sent, delivered, dropped }) => sent - delivered - dropped)).toEqual([0, 0]);
    expect(replicas.filter(({ changing, detail }) => changing || detail)).toEqual([]);
  });
});

test("restart passes over dynamic and ended nodes, and starts an ended dataflow afresh; refusals say why", async () => {
  const code = `node.state.set("lives", (node.state.get("lives") ?? 0) + 1); say(node.state.get("lives"));
    for await (const _ of node);`;
  const running = await start(
    flow({
      steady: { code, inputs: { tick: "headrace/timer/millis/100" }, deploy: { labels: { role: "work" } } },
      brief: { code: "" },
      manual: { path: "dynamic", on: "home" },
    }),
  );
  const { name } = running;
  await expect.poll(async () => (await statusOf(running)).nodes[1]?.state).toBe("finished");
  const { id, nodes } = await command("restart", name);
  expect(nodes.map(({ epoch }) => epoch)).toEqual([2, 1, 1]);

  const move = (node: string, machine: string, replica?: number) =>
    changes().move(name, { node, replica }, machine);
  await expect(move("steady", "home")).rejects.toThrow(
    'Cannot move "steady": machine "home" lacks the label "role=work".',
  );
  await expect(move("steady", "twoo")).rejects.toThrow('There is no machine "twoo". Did you mean "two"?');
  await expect(move("stedy", "two")).rejects.toThrow('has no node "stedy". Did you mean "steady"?');
  await expect(move("steady", "two", 1)).rejects.toThrow('has no replica 1 of node "steady"');
  await expect(move("brief", "two")).rejects.toThrow("it has ended");
  await expect(changes().scale(name, "brief", 2)).rejects.toThrow("it has ended");
  await expect(move("manual", "two")).rejects.toThrow("it is started by hand");
  expect(await cluster().cli(["scale", name, "steady", "0"])).toMatchObject({ code: 2 });

  const { machine } = nodes[0];
  const other = machine === "one" ? "two" : "one";
  await changes().setDraining(other, true);
  expect((await cluster().cli(["drain", machine])).stdout).toContain(
    `steady of "${name}" stays: no other machine fits: "home" lacks the label "role=work"; "${other}" is draining.`,
  );
  expect(await command("drain", machine, "--undo")).toMatchObject({ state: "ready" });
  await changes().setDraining(other, false);

  expect(await running.said("steady")).toEqual([1, 2]);
  await running.stop();
  await expect(move("steady", "two")).rejects.toThrow("is stopped, so it cannot be changed");
  expect((await command("restart", name)).id).not.toBe(id);
  await expect.poll(() => running.said("steady")).toEqual([1]);
  await running.stop();
});

test("a window of arrival time closes after a restart, although no further record comes", async () => {
  const code = `await sleep(4100 - (Date.now() % 4000)); await node.send("out", { key: "a" }); for await (const _ of node);`;
  const running = await start(
    flow({
      source: { code, outputs: ["out"] },
      counts: {
        path: "builtin:///window",
        params: { key: "key", duration: "4s", aggregates: { n: "count" } },
        inputs: { in: "source/out" },
        outputs: ["out"],
      },
      sink: {
        code: 'for await (const { type, value } of node) if (type === "input") say(value);',
        inputs: { in: "counts/out" },
      },
    }),
  );
  await expect.poll(async () => (await statusOf(running)).edges[0]?.delivered).toBe(1);
  await changes().restart(running.name, { node: "counts" });
  await expect.poll(async () => (await running.said("sink")).flat()).toMatchObject([{ key: "a", n: 1 }]);
  await running.stop();
});

test("a daemon that gets SIGTERM hands over the nodes that may be restarted", async () => {
  const running = await start(
    pipeline({ worker: { ...worker(), restart_policy: "on-failure", max_restarts: 1 } }),
  );
  const { machine } = replicasOf(await flowing(running), "worker")[0];
  await cluster().daemons[machine]?.stop("SIGTERM");
  expect(replicasOf(await flowing(running), "worker")).toMatchObject([
    { machine: machine === "one" ? "two" : "one" },
  ]);
  await expectEachOnce(running, "stopped", 1);
});
