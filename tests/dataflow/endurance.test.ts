import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadGraph } from "../../graph/load.ts";
import { packBundle } from "../../mesh/bundle/index.ts";
import { checker, counter, flow } from "../harness/flows.ts";
import { needs, startCluster, temporaryFolder } from "../harness/index.ts";

needs(process.platform === "linux", "They read /proc, so they need Linux.");

const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
const megabytesOf = (pid) =>
  Number(/RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

test("a graph started and stopped 50 times delivers each time, and leaves nothing behind", {
  timeout: 240_000,
}, async () => {
  // A small heap is collected often, so that its size shows what is kept.
  const cluster = await startCluster({
    machines: { a: [], b: [] },
    env: { NODE_OPTIONS: "--max-semi-space-size=1 --max-old-space-size=96" },
  });
  const { client, coordinator, daemons, dataDirs } = cluster;
  const source = { on: "a", outputs: ["out"], code: `${counter(100).code} await node.next();` };
  const { graph, folder } = await loadGraph(flow({ source, sink: { on: "b", ...checker("source/out") } }));
  const file = join(temporaryFolder(), "bundle");
  const { digest } = await packBundle(folder, file);
  await client.upload(digest, file);

  const cycle = async () => {
    let status = await client.start({ name: "again", graph, code: { bundle: digest } });
    while (status.state === "pending") status = await client.statusAfter("again", "pending");
    status = await client.stop("again", 60_000);
    while (status.state === "running") status = await client.statusAfter("again", "running");
    expect(status).toMatchObject({ state: "stopped", warnings: [], edges: [{ sent: 100, delivered: 100 }] });
  };
  const services = [coordinator.pid, daemons.a.pid, daemons.b.pid];
  // Subscriptions belong to connections, so the servers' descriptors account for those of the nodes.
  const holdings = () => ({
    processes: services.map((pid) => childrenOf(pid).length),
    descriptors: services
      .flatMap((pid) => [pid, ...childrenOf(pid)])
      .map((pid) => readdirSync(`/proc/${pid}/fd`).length),
    folders: Object.values(dataDirs.machines).flatMap((data) => readdirSync(join(data, "dataflows"))),
  });

  for (let count = 0; count < 10; count++) await cycle();
  await expect.poll(() => holdings().folders).toEqual([]);
  const [before, memory] = [holdings(), services.map(megabytesOf)];
  for (let count = 10; count < 50; count++) await cycle();
  await expect.poll(holdings).toMatchObject({ processes: before.processes, folders: [] });
  await expect
    .poll(() => Math.max(...holdings().descriptors.map((count, index) => count - before.descriptors[index])))
    .toBeLessThan(3);
  for (const [index, pid] of services.entries()) expect(megabytesOf(pid) - memory[index]).toBeLessThan(35);
});
