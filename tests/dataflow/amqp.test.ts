import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { connect } from "amqplib";
import { expect, onTestFinished, test } from "vitest";
import { distFile } from "../../mesh/package.ts";
import { Flow } from "../harness/flows.ts";
import {
  findProgram,
  needs,
  project,
  spawnProcess,
  startCluster,
  temporaryFolder,
} from "../harness/index.ts";
import { freeAddresses } from "../harness/jaeger.ts";

const RABBITMQ = "/usr/lib/rabbitmq/bin/rabbitmq-server";
needs(
  existsSync(RABBITMQ) && findProgram("epmd") !== undefined,
  "Install RabbitMQ: apt-get install rabbitmq-server.",
);

async function startRabbit(): Promise<string> {
  const [port, distribution, mapper] = (await freeAddresses(3)).map((address) => address.split(":")[1]);
  const home = project({
    "rabbitmq.conf": `listeners.tcp.1 = 127.0.0.1:${port}\ndistribution.listener.interface = 127.0.0.1\n`,
    plugins: "[].",
  });
  const env = {
    HOME: home,
    ERL_EPMD_PORT: mapper,
    RABBITMQ_NODENAME: "test@localhost",
    RABBITMQ_DIST_PORT: distribution,
    RABBITMQ_CONFIG_FILE: join(home, "rabbitmq.conf"),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(home, "plugins"),
    RABBITMQ_MNESIA_BASE: join(home, "data"),
    RABBITMQ_LOG_BASE: join(home, "log"),
  };
  // Erlang would otherwise start one of its own, which outlives it.
  spawnProcess(["epmd", "-port", mapper, "-address", "127.0.0.1"]);
  await spawnProcess([RABBITMQ], { env }).waitFor(/completed with/, 120_000);
  return `amqp://guest:guest@127.0.0.1:${port}`;
}

test("a message is acknowledged only once its run is safe, and one that cannot be read is rejected", async () => {
  const [url, cluster] = await Promise.all([startRabbit(), startCluster()]);
  const connection = await connect(url);
  onTestFinished(() => connection.close());
  const channel = await connection.createConfirmChannel();
  await channel.assertQueue("rejected");
  await channel.assertQueue("orders", { deadLetterExchange: "", deadLetterRoutingKey: "rejected" });
  const waiting = async (queue: string) => (await channel.checkQueue(queue)).messageCount;
  const contentType = "application/json";
  // The first takes longer to read, and must start its run first all the same.
  channel.sendToQueue("orders", gzipSync('{"n":1}'), { contentType, contentEncoding: "gzip" });
  channel.sendToQueue("orders", Buffer.from("{"), { contentType });
  channel.sendToQueue("orders", Buffer.from('{"n":2}', "utf16le"), {
    contentType,
    contentEncoding: "utf-16",
    headers: { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01` },
  });
  await channel.waitForConfirms();

  const gate = join(temporaryFolder(), "open");
  const held = `
    import { existsSync } from "node:fs";
    import { setTimeout as sleep } from "node:timers/promises";
    import { component } from "headrace";
    import { z } from "zod";
    export default component({ name: "held", inports: { n: z.number() },
      async run({ n }) { console.log(n); while (!existsSync(${JSON.stringify(gate)})) await sleep(10); } });`;
  const start = async (durable: boolean) => {
    const triggers = [{ id: "orders", use: "amqp", config: { url, queue: "orders" } }];
    const steps = [{ id: "work", use: "held", with: { n: "{{ trigger.payload.n }}" } }];
    const running = await Flow.start(
      cluster,
      join(
        project({ "w.yml": { durable, components: ["held.ts"], triggers, steps }, "held.ts": held }),
        "w.yml",
      ),
    );
    await expect.poll(() => running.said("work")).toEqual([1, 2]);
    return running;
  };
  const crash = async (running: Flow) => process.kill((await running.status()).nodes[0].pid, "SIGKILL");

  // Without durability a run is safe only at its end, so the broker takes these back.
  const fragile = await start(false);
  await crash(fragile);
  await expect.poll(async () => [await waiting("orders"), await waiting("rejected")]).toEqual([2, 1]);

  // With it they are acknowledged while they run, and outlast a crash.
  const durable = await start(true);
  const runs = async () =>
    JSON.parse((await cluster.cli(["runs", "list", durable.name, "--json"])).stdout).map(
      ({ state }) => state,
    );
  await expect.poll(runs).toEqual(["running", "running"]);
  await crash(durable);
  await expect.poll(async () => (await durable.lines("workflow", "log")).length).toBe(2);
  writeFileSync(gate, "");
  await expect.poll(runs).toEqual(["succeeded", "succeeded"]);
  expect((await cluster.cli(["runs", "list", durable.name, "--json"])).stdout).toContain("a".repeat(32));
  expect((await durable.stop()).results[0].value).toEqual({ started: 2, succeeded: 2, failed: 0 });
  expect(await waiting("orders")).toBe(0);
}, 240_000);

test("the client library is only ever imported on demand", () => {
  const scripts = readdirSync(distFile("")).filter((name) => name.endsWith(".js"));
  const uses = scripts.flatMap(
    (name) => readFileSync(distFile(name), "utf8").match(/\S+ ?\(?"amqplib"/g) ?? [],
  );
  expect(uses).toEqual(['import("amqplib"']);
});
