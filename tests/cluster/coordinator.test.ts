import { join } from "node:path";
import { Readable } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { Retention } from "../../coordinator/dataflows/retention.ts";
import { State } from "../../coordinator/state/state.ts";
import { loadGraph } from "../../graph/load.ts";
import { Hub } from "../../mesh/hub/hub.ts";
import { NatsServer } from "../../mesh/nats/server.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { startCluster, temporaryFolder } from "../harness/index.ts";

/** A NATS server that Headrace's coordinator did not start. Returns its URL. */
async function existingNats() {
  const server = await NatsServer.start({
    folder: join(temporaryFolder(), "nats"),
    ports: { client: -1 },
    configuration: ({ client }) => ({
      host: "127.0.0.1",
      port: client,
      jetstream: { store_dir: "." },
      authorization: { user: "ops", password: "p@ss word" },
    }),
    log: console.error,
  });
  onTestFinished(() => server.close());
  return `nats://ops:p%40ss%20word@127.0.0.1:${server.ports.client}`;
}

test("resources stay reserved across dataflows, and across a restart of the coordinator", async () => {
  const cluster = await startCluster({ machines: { a: ["--cpus", "4"] } });
  const file = flow({ heavy: { code: "await node.next();", deploy: { resources: { cpus: 3 } } } });
  const first = await Flow.start(cluster, file);
  const before = await first.status();
  await cluster.restartCoordinator("SIGKILL");

  const refused = await cluster.cli(["start", file, "--name", "second"]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/"heavy".*CPU/s) });
  const { pid, reason } = before.nodes[0];
  expect((await first.status()).nodes).toMatchObject([{ state: "running", restarts: 0, pid, reason }]);
  expect(await first.stop()).toMatchObject({ state: "stopped", warnings: [] });
  await Flow.start(cluster, file);
  expect(await cluster.client.machines()).toMatchObject([
    { state: "ready", reserved: { cpus: 3 }, nodes: 1 },
  ]);
});

test("an existing NATS cluster can be the hub, for several dataflows at once", async () => {
  const coordinator = { env: { HEADRACE_NATS: await existingNats() } };
  const cluster = await startCluster({ coordinator, machines: { a: [], b: [] } });
  const runs = [2000, 3000].map(async (count) => {
    const file = flow({
      source: { on: "a", ...counter(count) },
      sink: { on: "b", ...checker("source/out") },
    });
    return (await Flow.finish(cluster, file)).said("sink");
  });
  expect(await Promise.all(runs)).toEqual([[2000], [3000]]);
});

test("a bundle is collected an hour after its last use, and not while it is in use or on offer", async () => {
  const hub = await Hub.connect([await existingNats()], { reconnect: false });
  onTestFinished(() => hub.close());
  const state = await State.load(hub);
  const { graph } = await loadGraph(flow({ only: { code: "" } }));
  const [running, ended, offered, stray] = ["a", "b", "c", "d"].map((digit) => digit.repeat(64));
  for (const digest of [running, ended, offered, stray])
    await state.blobs.put(digest, Readable.from([Buffer.of(1)]));
  const record = {
    graph: await state.storeGraph(graph),
    version: 1,
    name: "n",
    startedAt: 0,
    error: null,
    stop: null,
    replicas: [],
    streams: {},
  };
  await state.add({ ...record, id: "1", state: "running", endedAt: null, code: { bundle: running } }, graph);
  const last = await state.add(
    { ...record, id: "2", state: "finished", endedAt: 0, code: { bundle: ended } },
    graph,
  );

  const retention = new Retention(state);
  retention.offer(offered, 0);
  await retention.collect(59 * 60_000);
  expect(new Set(await state.blobs.names())).toEqual(new Set([running, ended, offered, last.record.graph]));
  await retention.collect(61 * 60_000);
  expect(new Set(await state.blobs.names())).toEqual(new Set([running, last.record.graph]));
});

test("a machine that falls silent is named by trace, and is still draining when it is back", async () => {
  const cluster = await startCluster();
  const { name } = await Flow.finish(cluster, flow({ source: counter(1), sink: checker("source/out") }));
  const state = async () => (await cluster.client.machines())[0].state;
  expect(await cluster.cli(["drain", "a"])).toMatchObject({ code: 0 });
  cluster.daemons.a.kill("SIGSTOP");
  await expect.poll(state).toBe("lost");
  expect((await cluster.cli(["trace", "list", name])).stderr).toContain('machine "a" does not answer');
  cluster.daemons.a.kill("SIGCONT");
  await expect.poll(state).toBe("draining");
});
