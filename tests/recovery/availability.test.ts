import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { packageVersion } from "../../mesh/package.ts";
import { PROTOCOL } from "../../mesh/protocol/machine.ts";
import { Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { startNumbers } from "../harness/numbers.ts";

describe("with a hub that syncs every write", () => {
  const cluster = shared(() =>
    startCluster({ coordinator: { flags: ["--sync"] }, machines: { a: [], b: [] } }),
  );
  const startBoth = () => Promise.all([startNumbers(cluster(), false), startNumbers(cluster(), true)]);

  test("the hub is told so, and the flags that cannot work are refused", async () => {
    const settings = JSON.parse(readFileSync(join(cluster().dataDirs.coordinator, "hub/nats.conf"), "utf8"));
    expect(settings.jetstream.sync_interval).toBe("always");
    expect(await cluster().cli(["coordinator", "--replicas", "3"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--nats"),
    });
  });

  test("a daemon of another protocol is refused at once, with both versions", async () => {
    const joining = cluster().client.call("POST", "join", z.unknown(), {
      protocol: PROTOCOL + 1,
      version: "99.0.0",
    });
    await expect(joining).rejects.toMatchObject({
      code: "conflict",
      message: expect.stringMatching(new RegExp(`Headrace 99.0.0.*Headrace ${packageVersion()}`)),
    });
  });

  test("while the coordinator is paused for 30 s, data flows, and no node is killed or doubled", async () => {
    const both = await startBoth();
    cluster().coordinator.kill("SIGSTOP");
    await sleep(30_000);
    for (const numbers of both) await numbers.flows();
    cluster().coordinator.kill("SIGCONT");
    await Promise.all(both.map((numbers) => numbers.stopUnharmed()));
    expect(cluster().coordinator.output).not.toContain("was lost");
  });

  test("nodes that keep every core busy, with their event loops blocked, do not lose their machine", async () => {
    const code = "for (const end = Date.now() + 5000; Date.now() < end; );";
    const replicas = Math.min(availableParallelism() + 1, 16);
    const done = await Flow.finish(cluster(), flow({ busy: { on: "a", code, replicas } }));
    expect((await done.status()).nodes.map(({ epoch }) => epoch)).toEqual(Array(replicas).fill(1));
    expect(cluster().coordinator.output).not.toContain("was lost");
  });

  // Last, since the coordinator that it starts ends with it.
  test("with the coordinator and its hub killed, default edges flow and durable ones wait", async () => {
    const [plain, durable] = await startBoth();
    await durable.flows();
    await cluster().coordinator.stop("SIGKILL");
    await plain.flows();
    await plain.flows();
    const reached = durable.progress();
    await plain.flows();
    expect(durable.progress()).toBe(reached);
    await cluster().restartCoordinator();
    await durable.flows();
    await Promise.all([plain.stopUnharmed(), durable.stopUnharmed()]);
  });
});
