/** A machine that is slow, or whose hub is, is not lost. All of it is at the default timeout. */
import { availableParallelism } from "node:os";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { project, spawnProcess, startCluster } from "../harness/index.ts";
import { startNats } from "../harness/nats-cluster.ts";
import { startNumbers } from "../harness/numbers.ts";

/** `npm run test:large` keeps the host busy for a minute. */
const BUSY_MS = Number(process.env.BUSY_SECONDS ?? 4) * 1000;
const PAUSE_MS = 5000;

test("a daemon whose main thread is blocked, and then a hub that is paused, cost no machine", async () => {
  const block = `process.on("SIGUSR2", () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${PAUSE_MS});
    console.log("unblocked");
  });`;
  const env = { NODE_OPTIONS: `--import ${pathToFileURL(project({ "block.mjs": block }))}/block.mjs` };
  const [hub] = await startNats(1);
  const cluster = await startCluster({
    coordinator: { flags: ["--nats", hub.url] },
    machines: { a: { env } },
  });
  cluster.daemons.a.kill("SIGUSR2");
  await cluster.daemons.a.waitFor("unblocked");
  hub.live.kill("SIGSTOP");
  await cluster.coordinator.waitFor("stands by");
  hub.live.kill("SIGCONT");
  await expect.poll(() => cluster.client.machines()).toMatchObject([{ state: "ready" }]);
  expect(cluster.coordinator.output).not.toContain("was lost");
});

test("with every core saturated by other processes, no machine is lost", {
  timeout: BUSY_MS + 90_000,
}, async () => {
  const cluster = await startCluster({ machines: { a: [], b: [] } });
  const numbers = await startNumbers(cluster, true);
  const spin = `for (const end = Date.now() + ${BUSY_MS}; Date.now() < end; );`;
  const count = Number(process.env.BUSY_PER_CORE ?? 1) * availableParallelism();
  await Promise.all(Array.from({ length: count }, () => spawnProcess([process.execPath, "-e", spin]).exited));
  await numbers.flows();
  await numbers.stopUnharmed();
  expect(cluster.coordinator.output).not.toContain("was lost");
});
