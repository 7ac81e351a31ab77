import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "nats";
import { expect, onTestFinished, test } from "vitest";
import { Interest } from "../../mesh/nats/interest.ts";
import { NatsServer } from "../../mesh/nats/server.ts";
import { HUB_USER, hubConfiguration, machineConfiguration } from "../../mesh/nats/topology.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { DaemonConnection } from "../../node-api/runtime/daemon-client/daemon-connection.ts";
import { temporaryFolder } from "../harness/cleanup.ts";
import { flow } from "../harness/flows.ts";
import { startCluster } from "../harness/index.ts";

const host = "127.0.0.1";
const password = "secret";
const subject = subjects.output("d", "camera", "image");

async function stockClient(port: number, user: string, pass = password) {
  const client = await connect({ servers: `${host}:${port}`, user, pass, reconnectTimeWait: 20 });
  onTestFinished(() => client.close());
  return client;
}

async function startServer(ports: Record<string, number>, configuration) {
  const server = await NatsServer.start({ folder: temporaryFolder(), ports, configuration, log() {} });
  onTestFinished(() => server.close());
  return server;
}

/** A hub, two machines with a route between them, and one for which the hub relays. */
async function startMesh() {
  const machines = [{ user: "machine", password }];
  const hub = await startServer({ client: -1, leafnode: -1 }, (ports) =>
    hubConfiguration({ host, password, machines, secure: false, sync: false }, ports),
  );
  const users = [{ user: "daemon", password }];
  const startMachine = (name: string, routes?: number[]) =>
    startServer({ client: -1, leafnode: -1, ...(routes && { route: -1 }) }, (ports) =>
      machineConfiguration(
        {
          name,
          users,
          observer: users[0],
          routing: routes && {
            listen: host,
            password,
            secure: false,
            routes: routes.map((port) => ({ host, port })),
          },
          leafUrls: [`nats://machine:${password}@${host}:${hub.ports.leafnode}`],
          hub: {},
        },
        ports,
      ),
    );
  const a = await startMachine("a", []);
  return { hub, users, a, b: await startMachine("b", [a.ports.route]), relayed: await startMachine("c") };
}

async function observe(server: NatsServer<string>, pass = password) {
  const target = { host, port: server.ports.leafnode, user: "daemon", pass };
  const interest = await Interest.open(target, subjects.outputs);
  onTestFinished(() => interest.close());
  return interest;
}

test("every machine hears of a subscriber on any server, and of its leaving", async () => {
  const { hub, a, b, relayed } = await startMesh();
  const observers = await Promise.all([a, b, relayed].map((server) => observe(server)));
  const heard = () => observers.map((interest) => interest.has(subject));
  for (const server of [hub, a, b, relayed]) {
    const client = await stockClient(server.ports.client, server === hub ? HUB_USER : "daemon");
    for (const other of [`${subject}.on.a`, `${subject}.>`, "hr.flow.*.out.*.depth"]) client.subscribe(other);
    for (const pattern of [subject, "hr.flow.*.out.camera.*", "hr.flow.>"]) {
      for (const queue of [undefined, "workers"]) {
        const subscriptions = [client.subscribe(pattern, { queue }), client.subscribe(pattern, { queue })];
        await expect.poll(heard, { interval: 5 }).toEqual([true, true, true]);
        for (const subscription of subscriptions) subscription.unsubscribe();
        await expect.poll(heard, { interval: 5 }).toEqual([false, false, false]);
      }
    }
  }
});

test("what is known at the start is whole, and stays right through a reload and a restart", async () => {
  const { hub, users, a, b } = await startMesh();
  await expect(observe(b, "wrong")).rejects.toThrow("Authorization Violation");
  const local = await stockClient(b.ports.client, "daemon");
  const first = local.subscribe(subject);
  await local.flush();
  const interest = await observe(b);
  expect(interest.has(subject)).toBe(true);

  users.push({ user: "another", password });
  await b.reload();
  first.unsubscribe();
  await expect.poll(() => interest.has(subject)).toBe(false);

  const [gone, routed, central] = ["gone", "routed", "central"].map((id) => subjects.output("d", id, "out"));
  const neighbour = await stockClient(a.ports.client, "daemon");
  const leaving = neighbour.subscribe(gone);
  await expect.poll(() => interest.has(gone)).toBe(true);
  b.restart();
  leaving.unsubscribe();
  neighbour.subscribe(routed);
  (await stockClient(hub.ports.client, HUB_USER)).subscribe(central);
  await expect
    .poll(() => [gone, routed, central].map((one) => interest.has(one)))
    .toEqual([false, true, true]);
});

test("a node is told which of its outputs are watched, from its first configuration on", async () => {
  const cluster = await startCluster();
  const file = flow({
    camera: { path: "dynamic", outputs: ["image", "a.b"] },
    timer: { inputs: { tick: "dora/timer/secs/1" }, code: "for await (const _ of node);" },
  });
  expect((await cluster.cli(["start", file, "--name", "watched"])).code).toBe(0);
  const { id } = await cluster.client.status("watched");
  const { ports, password } = JSON.parse(
    readFileSync(join(cluster.dataDirs.coordinator, "hub.json"), "utf8"),
  );
  const client = await stockClient(ports.client, HUB_USER, password);
  const image = client.subscribe(subjects.output(id, "camera", "image"));
  await client.flush();

  const { stdout } = await cluster.cli(["ticket", "camera", "--json"]);
  const daemon = new DaemonConnection(JSON.parse(stdout));
  onTestFinished(() => daemon.close());
  const first = await new Promise((resolve) => {
    daemon.onChange = () => resolve(daemon.liveConfig?.watched);
  });
  expect(first).toEqual(["image"]);
  const all = client.subscribe(`hr.flow.${id}.out.>`);
  await expect.poll(() => daemon.liveConfig.watched).toEqual(["image", "a.b"]);
  for (const subscription of [image, all]) subscription.unsubscribe();
  await expect.poll(() => daemon.liveConfig.watched).toEqual([]);
});
