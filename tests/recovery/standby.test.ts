import { connect } from "nats";
import { expect, onTestFinished, test } from "vitest";
import { Client } from "../../mesh/client/client.ts";
import { spawnHeadrace, startCluster, temporaryFolder } from "../harness/index.ts";
import { startNats } from "../harness/nats-cluster.ts";
import { startNumbers } from "../harness/numbers.ts";

test("standbys take over from a paused and a killed coordinator, a NATS server dies, and nothing restarts", async () => {
  const servers = await startNats(3);
  const urls = servers.map(({ url }) => url);
  const flags = ["--nats", urls.join(",")];
  const cluster = await startCluster({ coordinator: { flags }, machines: {} });
  await cluster.coordinator.waitFor("is now the active one");
  const addStandby = async (token) => {
    const args = ["coordinator", "--listen", "127.0.0.1:0", "--data-dir", temporaryFolder(), ...flags];
    const live = spawnHeadrace(args, { env: { HEADRACE_TOKEN: token } });
    return { live, address: (await live.waitFor(/is ready at (\S+:\d+)\./))[1] };
  };
  const first = { live: cluster.coordinator, address: cluster.address };
  const [second, stranger] = await Promise.all([addStandby(cluster.token), addStandby("another")]);
  await stranger.live.waitFor("Give both the same HEADRACE_TOKEN");
  await stranger.live.stop();
  const role = async ({ address }) => (await (await fetch(`http://${address}/healthz`)).text()).trim();
  expect([await role(first), await role(second)]).toEqual(["active", "standby"]);
  expect(await cluster.cli(["list", "--coordinator", second.address])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("stands by. The active one is"),
  });

  const address = `${second.address},${first.address}`;
  Object.assign(cluster.env, { HEADRACE_COORDINATOR: address });
  Object.assign(cluster, { client: new Client({ address, token: cluster.token }) });
  await Promise.all([cluster.addDaemon("a"), cluster.addDaemon("b")]);
  const numbers = await startNumbers(cluster, true);
  await numbers.flows();
  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  const streams = await (await connection.jetstreamManager()).streams.list().next();
  expect(streams.map(({ config }) => config.num_replicas)).toEqual([3, 3, 3, 3, 3]);

  first.live.kill("SIGSTOP");
  await expect.poll(() => role(second)).toBe("active");
  expect((await numbers.running.status()).state).toBe("running");
  first.live.kill("SIGCONT");
  expect(await role(first)).toBe("standby");

  await second.live.stop("SIGKILL");
  await expect.poll(() => role(first)).toBe("active");
  await numbers.flows();

  const ledgers = streams.find(({ config }) => config.name === "headrace-ledgers");
  await servers[Number(ledgers.cluster.leader)].live.stop("SIGKILL");
  await numbers.flows();
  // Each stream has an election of its own.
  const probe = await (await connect({ servers: urls })).jetstreamManager({ checkAPI: false, timeout: 1000 });
  onTestFinished(() => probe.nc.close());
  for (const { config } of streams)
    await expect.poll(async () => (await probe.streams.info(config.name)).cluster.leader).toBeTruthy();
  await numbers.stopUnharmed();
  expect(first.live.output + second.live.output).not.toContain("was lost");
}, 120_000);
