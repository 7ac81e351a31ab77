import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { checker, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { needsNamespaces, network } from "../harness/network.ts";

const available = needsNamespaces();

const world = shared(async () => {
  if (!available) return undefined;
  const hosts = network("hub", "a", "b");
  const cluster = await startCluster({
    coordinator: { host: hosts.hub.address, prefix: hosts.hub.prefix },
    machines: { a: { prefix: hosts.a.prefix }, b: { prefix: hosts.b.prefix } },
  });
  return { hosts, cluster };
});

/** Live bytes, which the collector's timing does not blur. */
const memory = `
  import { setFlagsFromString } from "node:v8";
  import { runInNewContext } from "node:vm";
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  function megabytes() {
    collect();
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return (heapUsed + arrayBuffers) / 2 ** 20;
  }`;

async function runWithoutItsFolder(nodes) {
  const file = flow(nodes);
  const running = await Flow.start(world().cluster, file);
  rmSync(dirname(file), { recursive: true });
  const status = await running.ended();
  expect(status).toMatchObject({ state: "finished", error: null });
  return { edges: status.edges, source: await running.said("source"), sink: await running.said("sink") };
}

test("100,000 messages reach a slower consumer on another host once each, in order, with flat memory", async () => {
  const { edges, source, sink } = await runWithoutItsFolder({
    source: {
      on: "a",
      before: memory,
      outputs: ["out"],
      code: `
        for (let n = 0; n < 100_000; n++) {
          await node.send("out", n, { padding: "x".repeat(500) });
          if (n % 10_000 === 9999) say(megabytes());
        }`,
    },
    sink: {
      on: "b",
      before: memory,
      ...checker(
        "source/out",
        "if (count % 200 === 0) await sleep(10); if (count % 10_000 === 0) say(megabytes());",
      ),
    },
  });
  expect(sink.pop()).toBe(100_000);
  expect(edges).toMatchObject([{ sent: 100_000, delivered: 100_000, dropped: 0 }]);
  // Holding on to the messages would take 100 MB.
  for (const samples of [source, sink]) {
    expect(samples).toHaveLength(10);
    expect(Math.max(...samples) - Math.min(...samples)).toBeLessThan(8);
  }
});

test("so do 20 MiB messages mixed with tiny ones", async () => {
  const sizeOf = "const sizeOf = (n) => (n % 3 === 1 ? 5 * 2 ** 20 : 1);";
  const { edges, source, sink } = await runWithoutItsFolder({
    source: {
      on: "a",
      before: memory + sizeOf,
      outputs: ["out"],
      code: `
        for (let n = 0; n < 90; n++) {
          await node.send("out", new Uint32Array(sizeOf(n)).map((_, index) => n + index));
          if (n % 9 === 8) say(megabytes());
        }`,
    },
    sink: {
      on: "b",
      before: memory + sizeOf,
      inputs: { in: "source/out" },
      code: `
        let n = 0;
        for await (const { value } of node) {
          if (!value) continue;
          if (value.length !== sizeOf(n) || value.some((item, index) => item !== n + index)) throw new Error("wrong at " + n);
          await sleep(50);
          if (++n % 9 === 0) say(megabytes());
        }`,
    },
  });
  expect(edges).toMatchObject([{ sent: 90, delivered: 90, dropped: 0 }]);
  // 600 MiB pass in all. The window holds 32 MiB and one more message.
  expect([...source, ...sink]).toHaveLength(20);
  expect(Math.max(...source, ...sink)).toBeLessThan(120);
});

test("a blocked data route is named with its two machines, and once it heals after 10 s each message comes once", async () => {
  const { hosts, cluster } = world();
  const running = await Flow.start(
    cluster,
    flow({
      source: {
        on: "a",
        outputs: ["out"],
        code: 'for (let n = 0; !node.signal.aborted; n++) { await node.send("out", n); await sleep(2); }',
      },
      sink: { on: "b", ...checker("source/out") },
    }),
  );
  const heals = [hosts.b.ignore(hosts.a), hosts.a.ignore(hosts.b)];
  const partition = sleep(10_000);
  const warnings = async () => (await running.status()).warnings;
  await expect
    .poll(warnings)
    .toEqual([expect.stringMatching(/"source\/out" on machine "a" to "sink\/in" on machine "b" is broken/)]);
  const before = (await running.status()).edges[0];
  await partition;
  for (const heal of heals) heal();
  await expect.poll(async () => (await running.status()).edges[0].delivered).toBeGreaterThan(before.sent);
  expect(await warnings()).toEqual([]);
  const { edges } = await running.stop("--grace", "30s");
  expect(await running.said("sink")).toEqual([edges[0].sent]);
});
