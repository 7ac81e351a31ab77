import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { needs, startCluster } from "../harness/index.ts";
import { needsNamespaces, network } from "../harness/network.ts";
import { startNumbers } from "../harness/numbers.ts";

/** Gives the process a small disk, which only it sees, as its data folder. */
const onSmallDisk = (size) => [
  ...["unshare", "--mount", "sh", "-c"],
  `for word; do [ "$last" = --data-dir ] && folder=$word; last=$word; done
   mkdir -p "$folder" && mount -t tmpfs -o size=${size} small "$folder" && exec "$@"`,
  "sh",
];

/** Returns the function that makes room again. */
function fill({ pid }, folder) {
  const file = `/proc/${pid}/root${folder}/filler`;
  expect(() => writeFileSync(file, Buffer.alloc(64 * 2 ** 20))).toThrow("ENOSPC");
  return () => rmSync(file);
}

describe("a full disk", () => {
  const mount = ["--mount", "mount", "-t", "tmpfs", "small", "/mnt"];
  needs(spawnSync("unshare", mount).status === 0, "Run them as root on Linux.");

  test("on the hub holds durable edges and says so, and with room they go on", async () => {
    const cluster = await startCluster({
      coordinator: { prefix: onSmallDisk("60m") },
      machines: { a: [], b: [] },
    });
    const plain = { ...cluster, remote: false, cli: (args) => cluster.cli(args, { prefix: [] }) };
    const numbers = await startNumbers(plain, true);
    await numbers.flows();
    const makeRoom = fill(cluster.coordinator, cluster.dataDirs.coordinator);
    const told = async (command) => {
      const { stdout, stderr } = await plain.cli([command, numbers.running.name]);
      return stdout + stderr;
    };
    await expect.poll(() => told("status")).toContain("is full");
    expect(await told("stop")).toContain("is full");

    makeRoom();
    await numbers.flows();
    await expect.poll(async () => (await numbers.running.stop("--grace", "30s")).state).toBe("stopped");
    const { edges } = await numbers.running.status();
    expect(edges).toMatchObject([{ delivered: edges[0].sent, dropped: 0 }]);
    expect(cluster.coordinator.output).not.toContain("was lost");
  });

  test("on a machine fails a start, but neither its running nodes nor the machine", async () => {
    const cluster = await startCluster({
      machines: { a: { prefix: onSmallDisk("8m") } },
    });
    const code = 'while (!node.signal.aborted) { say("x".repeat(5000)); await sleep(20); }';
    const running = await Flow.start(cluster, flow({ talker: { code } }));
    fill(cluster.daemons.a, cluster.dataDirs.machines.a);
    await cluster.daemons.a.waitFor('The output of node "talker" is not being saved');
    const large = flow({ other: { code: "" } }, {}, { "data.txt": randomBytes(100_000).toString("hex") });
    expect(await cluster.cli(["start", large])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("has no room"),
    });
    await cluster.addDaemon("b");
    expect(await running.stop()).toMatchObject({ state: "stopped", nodes: [{ restarts: 0 }] });
    expect(cluster.coordinator.output).not.toContain("was lost");
  });
});

describe("a slow link", () => {
  needsNamespaces();

  test("holds the sender back, and its machine is not lost", async () => {
    const { here, there } = network("here", "there");
    const cluster = await startCluster({
      coordinator: { host: here.address, prefix: here.prefix },
      machines: { a: { prefix: there.prefix }, b: { prefix: here.prefix } },
    });
    const [program, ...words] = there.prefix;
    execFileSync(program, [
      ...words,
      ..."tc qdisc add dev eth0 root tbf rate 8mbit burst 32kb latency 200ms".split(" "),
    ]);
    const running = await Flow.start(
      cluster,
      flow({
        source: {
          on: "a",
          outputs: ["out"],
          code: 'while (!node.signal.aborted) await node.send("out", new Uint8Array(100_000));',
        },
        sink: { on: "b", inputs: { in: "source/out" }, code: "for await (const event of node);" },
      }),
    );
    await expect.poll(async () => (await running.status()).edges[0].delivered).toBeGreaterThan(50);
    const { edges, nodes } = await running.status();
    expect(edges[0].queued * 100_000).toBeLessThan(64 * 2 ** 20);
    expect(nodes).toMatchObject([{ state: "running" }, { state: "running" }]);
    expect(cluster.coordinator.output).not.toContain("was lost");
    expect((await running.stop("--grace", "0s")).state).toBe("stopped");
  });
});
