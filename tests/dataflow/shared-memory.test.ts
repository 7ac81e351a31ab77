import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { needsPython, packageFolder, tool } from "../bindings/python/setup.ts";
import { defer } from "../harness/cleanup.ts";
import { Flow, flow } from "../harness/flows.ts";
import { needs, shared, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";

needs(process.platform === "linux", "Shared memory is used on Linux only.");

const MIB = 2 ** 20;
const filesIn = (root: string) =>
  readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
const clusterOn = (root: string, machines = { a: [] }) =>
  startCluster({ machines, env: { HEADRACE_SHARED_MEMORY: root } });

/** Message `n` is all `n`, in sizes that are copied out, viewed, and sent in a frame. */
const SIZES = [4 * MIB, 100_000, 3 * MIB, 10];
const source = (count: number) => ({
  on: "a",
  outputs: ["out"],
  code: `
    for (let n = 0; n < ${count}; n++) {
      const size = ${JSON.stringify(SIZES)}[n % 4];
      if (n % 3) await node.send("out", new Uint8Array(size).fill(n), { n });
      else await node.sendInPlace("out", Uint8Array, size, async (items) => (await sleep(0), items.fill(n)), { n });
    }`,
});
/** It keeps every seventh value to the end, and says how many it got and whether any was a view of a segment. */
const reader = (on: string, { input = {}, each = "" } = {}) => ({
  on,
  inputs: { in: { source: "source/out", ...input } },
  before: 'import { readFileSync } from "node:fs";',
  code: `
    const check = (value, n) => {
      if (!Buffer.alloc(${JSON.stringify(SIZES)}[n % 4], n).equals(value)) throw new Error("message " + n + " is damaged");
    };
    const kept = new Map();
    let count = 0;
    for await (const { type, value, metadata } of node) {
      if (type !== "input") continue;
      check(value, metadata.n);
      if (count++ % 7 === 0) kept.set(metadata.n, value);
      else { ${each} }
    }
    for (const [n, value] of kept) check(value, n);
    say([count, /rw-p .*headrace-/.test(readFileSync("/proc/self/maps", "utf8"))]);`,
});

describe("with room", () => {
  const setup = shared(async () => {
    const root = temporaryFolder("/dev/shm");
    return { root, cluster: await clusterOn(root, { a: [], b: [] }) };
  });

  test("readers on the machine get private views that stay valid, and others get the bytes", async () => {
    const { cluster, root } = setup();
    const done = await Flow.finish(
      cluster,
      flow({
        source: source(240),
        writer: reader("a", { each: "value.fill(255);" }),
        near: reader("a"),
        lossy: reader("a", { input: { queue_size: 1 }, each: "block(20);" }),
        far: reader("b"),
        other: reader("b"),
      }),
    );
    for (const node of ["writer", "near"]) expect(await done.said(node)).toEqual([[240, true]]);
    for (const node of ["far", "other"]) expect(await done.said(node)).toEqual([[240, false]]);
    const { delivered, dropped } = (await done.status()).edges.find(({ to }) => to === "lossy/in");
    expect([delivered + dropped, (await done.said("lossy"))[0][0]]).toEqual([240, delivered]);
    expect(await done.lines("source", "log")).toEqual([]);
    await expect.poll(() => filesIn(root)).toEqual([]);
  });

  test("messages stay whole and in order through a tap, a crash, and moves to another machine and back", async () => {
    const { cluster, root } = setup();
    const mark = JSON.stringify(join(temporaryFolder(), "crashed"));
    // The smaller ones are shared too, and a tap shows them whole.
    const message = "Buffer.alloc(n % 4 ? 2 ** 17 : 2 ** 21, n)";
    const running = await Flow.start(
      cluster,
      flow({
        source: {
          on: "a",
          outputs: ["out"],
          code: `for (let n = 0; !node.signal.aborted; n++) await node.send("out", ${message}, { n }), await sleep(20);`,
        },
        sink: {
          on: "a",
          inputs: { in: { source: "source/out", queue_size: 4, queue_policy: "backpressure" } },
          durable: true,
          before: 'import { existsSync, writeFileSync } from "node:fs";',
          code: `
            let lived = 0;
            for await (const { type, value, metadata } of node) {
              if (type !== "input") continue;
              const n = node.state.get("next") ?? 0;
              if (metadata.n !== n || !${message}.equals(value)) throw new Error("message " + n + " is wrong");
              if (n === 5 && !existsSync(${mark})) writeFileSync(${mark}, ""), process.kill(process.pid, "SIGKILL");
              node.state.set("next", n + 1);
              if (++lived === 8) say(node.machine);
            }`,
        },
      }),
    );
    const visited = ["a"];
    for (const machine of ["b", "a"]) {
      await expect.poll(() => running.said("sink")).toEqual(visited);
      const echo = await cluster.cli(["topic", "echo", running.name, "source/out", "--count=6", "--json"]);
      const tapped = echo.stdout
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line));
      expect(tapped.some(({ value }) => value)).toBe(true);
      for (const { metadata, value, summary } of tapped) {
        if (metadata.n % 4 === 0) expect(summary).toContain(`${2 * MIB} rows of value: Uint8`);
        else expect(Buffer.alloc(2 ** 17, metadata.n).equals(Buffer.from(value))).toBe(true);
      }
      expect(await cluster.cli(["move", running.name, "sink", machine])).toMatchObject({ code: 0 });
      visited.push(machine);
    }
    await expect.poll(() => running.said("sink")).toEqual(visited);
    expect(filesIn(root)).not.toEqual([]);
    const { edges, nodes } = await running.stop();
    expect([edges[0].dropped, nodes[1].restarts]).toEqual([0, 1]);
    await expect.poll(() => filesIn(root)).toEqual([]);
  });

  test("a consumer that crashes gets its message again, from a segment that is private to the user", async () => {
    const { cluster } = setup();
    const mark = JSON.stringify(join(temporaryFolder(), "crashed"));
    const done = await Flow.finish(
      cluster,
      flow({
        source: source(3),
        sink: {
          on: "a",
          inputs: { in: "source/out" },
          restart_policy: "on-failure",
          before: 'import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";',
          code: `
            const { value } = await node.next();
            const [, path] = /rw-p .* (\\S*headrace-\\S*)/.exec(readFileSync("/proc/self/maps", "utf8"));
            say([value[0], statSync(path).mode & 0o777]);
            value.fill(9);
            if (!existsSync(${mark})) writeFileSync(${mark}, ""), process.kill(process.pid, "SIGKILL");`,
        },
      }),
    );
    expect(await done.said("sink")).toEqual(Array(2).fill([0, 0o600]));
  });
});

test("nothing is left by a daemon that is killed, even with its lifeline", async () => {
  const root = temporaryFolder("/dev/shm");
  mkdirSync(join(root, "headrace-orphan"));
  const listen = 'require("net").createServer().listen(process.argv[1], () => process.kill(process.pid, 9))';
  await spawnProcess([process.execPath, "-e", listen, join(root, "headrace-orphan", "pulse")]).exited;
  const cluster = await clusterOn(root);
  await expect.poll(() => readdirSync(root).filter((name) => name === "headrace-orphan")).toEqual([]);
  expect(statSync(join(root, readdirSync(root)[0])).mode & 0o777).toBe(0o700);

  const stuck = { inputs: { in: "source/out" }, code: "await sleep(1e6);" };
  await Flow.start(cluster, flow({ source: source(100), stuck }));
  await expect.poll(() => filesIn(root).length).toBeGreaterThan(2);
  await cluster.daemons.a.stop("SIGKILL");
  await expect.poll(() => readdirSync(root)).toEqual([]);
});

describe("in Python", () => {
  needsPython();

  test("segments stay mapped between messages, and views stay valid and private", async () => {
    const cases = join(import.meta.dirname, "../bindings/python/segments.py");
    const env = { PYTHONPATH: packageFolder };
    const { code, stderr } = await spawnProcess([tool("python"), cases, temporaryFolder()], { env }).exited;
    expect(code, stderr).toBe(0);
    expect(stderr).not.toContain("Traceback");
  });
});

describe("when it is full", () => {
  needs(
    process.getuid?.() === 0 && spawnSync("unshare", ["-m", "true"]).status === 0,
    "Mounting needs root.",
  );

  test("messages are copied, and the sender says so once", async () => {
    const root = temporaryFolder("/dev/shm");
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=16m", "headrace-test", root]);
    defer(() => void execFileSync("umount", ["-l", root]));
    const done = await Flow.finish(await clusterOn(root), flow({ source: source(60), near: reader("a") }));
    expect(await done.said("near")).toEqual([[60, true]]);
    expect(await done.lines("source", "log")).toEqual([
      expect.stringMatching(/through a socket .* nearly full, at 16 MiB/),
    ]);
  });
});
