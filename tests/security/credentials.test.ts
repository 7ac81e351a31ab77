import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { connect as connectToNats } from "nats";
import { expect, onTestFinished, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { needsProgram, shared, startCluster, temporaryFolder } from "../harness/index.ts";

// With two machines, each server's configuration is written again with the ports that it took.
const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));
const read = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const hub = () => read(cluster().dataDirs.coordinator, "hub.json");
const machine = () => read(cluster().dataDirs.machines.a, "mesh/nats.conf");

/** What a NATS server says to this greeting, up to its first answer. */
async function greet(port, credentials) {
  const socket = connect(port, "127.0.0.1");
  socket.write(`CONNECT ${JSON.stringify({ ...credentials, verbose: false })}\r\nPING\r\n`);
  let heard = "";
  for await (const bytes of socket) {
    heard += bytes;
    if (/PONG|-ERR.*\n/.test(heard)) break;
  }
  return heard;
}

test("every port refuses a client with no credential or a wrong one", async () => {
  await expect.poll(() => machine().port).toBeGreaterThan(0);
  expect(await greet(hub().ports.client, { user: "headrace", pass: hub().password })).toContain("PONG");
  const ports = {
    headrace: Object.values(hub().ports),
    daemon: [machine().port, machine().leafnodes.port],
    route: [machine().cluster.port],
  };
  for (const [user, numbers] of Object.entries(ports)) {
    for (const port of numbers) {
      expect(await greet(port, {})).toContain("Authorization Violation");
      expect(await greet(port, { user, pass: "wrong" })).toContain("Authorization Violation");
    }
  }
  for (const headers of [{}, { authorization: "Bearer wrong" }]) {
    expect((await fetch(`http://${cluster().address}/api/v1/machines`, { headers })).status).toBe(401);
  }
});

test("servers listen on loopback unless told otherwise", () => {
  const { host, leafnodes } = read(cluster().dataDirs.coordinator, "hub/nats.conf");
  const hosts = [host, leafnodes.host, machine().host, machine().cluster.host, machine().leafnodes.host];
  expect(hosts).toEqual(Array(5).fill("127.0.0.1"));
});

test("no secret is in a process's arguments, a log, or a file that others can read", async (context) => {
  needsProgram(context, "ps");
  const running = await Flow.start(cluster(), flow({ idle: { on: "a", code: "await node.next();" } }));
  const { token, coordinator, daemons, dataDirs } = cluster();
  const secrets = [
    token,
    hub().password,
    machine().authorization.users[0].password,
    machine().cluster.authorization.password,
  ];
  const visible = [
    execFileSync("ps", ["-ewwo", "args"], { encoding: "utf8" }),
    coordinator.output,
    daemons.a.output,
    ...worldReadable(dataDirs.coordinator),
    ...worldReadable(dataDirs.machines.a),
  ];
  expect(secrets.filter((secret) => visible.some((text) => text.includes(secret)))).toEqual([]);
  await running.stop();
});

const json = async (...args) => JSON.parse((await cluster().cli([...args, "--json"])).stdout);

test("a viewer's token only looks, a joining token only joins, and a renewed one is refused", async () => {
  const [viewer, joining] = await Promise.all(
    ["viewer", "join"].map(async (role) => (await json("token", role)).token),
  );
  const answer = async (token, method, path) => {
    const request = {
      method,
      headers: { authorization: `Bearer ${token}` },
      body: method === "GET" ? undefined : "{}",
    };
    return (await fetch(`http://${cluster().address}${path}`, request)).status;
  };
  for (const path of ["/api/v1/machines", "/api/v1/dataflows", "/metrics"])
    expect([await answer(viewer, "GET", path), await answer(joining, "GET", path)]).toEqual([200, 403]);
  const changes = [
    "dataflows",
    "dataflows/x/stop",
    "dataflows/x/publish",
    "dataflows/x/apply",
    "dataflows/logs/stop",
    "tickets",
    "tokens",
    "revoke",
  ];
  for (const token of [viewer, joining]) {
    for (const path of changes) expect(await answer(token, "POST", `/api/v1/${path}`)).toBe(403);
    expect(await answer(token, "PUT", `/api/v1/bundles/${"0".repeat(64)}`)).toBe(403);
  }
  expect(await answer(viewer, "POST", "/api/v1/join")).toBe(403);
  expect(await answer(viewer.replace("viewer", "join"), "POST", "/api/v1/join")).toBe(401);
  const renewed = await json("token", "viewer", "--renew");
  expect([await answer(viewer, "GET", "/metrics"), await answer(renewed.token, "GET", "/metrics")]).toEqual([
    401, 200,
  ]);
});

async function natsClient(port, { user, password }, extra = {}) {
  const client = await connectToNats({ servers: `127.0.0.1:${port}`, user, pass: password, ...extra });
  onTestFinished(() => client.close());
  return client;
}

const firstOn = async (client, subject) =>
  (await client.subscribe(subject)[Symbol.asyncIterator]().next()).value;

test("a node's credentials reach only its own dataflow, and it has no token", async () => {
  const file = flow({
    talker: {
      on: "a",
      outputs: ["out"],
      code: `say(Object.values(process.env)); while (!node.signal.aborted) { await node.send("out", 1); await sleep(20); }`,
    },
    hearer: { on: "b", inputs: { in: "talker/out" }, code: "for await (const _ of node);" },
  });
  const flows = [await Flow.start(cluster(), file), await Flow.start(cluster(), file)];
  const [own, other] = await Promise.all(flows.map(async (running) => (await running.status()).id));
  const client = await natsClient(
    machine().port,
    machine().authorization.users.find(({ user }) => user === `flow-${own}`),
  );
  expect((await firstOn(client, `hr.flow.${own}.out.>`)).subject).toContain("talker");
  for (const subject of [`hr.flow.${other}.out.>`, "hr.flow.*.out.>", ">", "hr.ledger.>"])
    await expect(firstOn(client, subject)).rejects.toThrow("Permissions Violation");
  for (const subject of [`hr.flow.${other}.out.talker.out`, "$JS.hub.API.INFO"])
    await expect(client.request(subject)).rejects.toThrow("Permissions Violation");
  const [environment] = await flows[0].said("talker");
  expect(environment.filter((value) => value.includes(cluster().token))).toEqual([]);
  await Promise.all(flows.map((running) => running.stop()));
});

test("a daemon that has joined needs no token to start again", async () => {
  const own = await startCluster();
  await own.daemons.a.stop();
  await own.addDaemon("a", { env: { HEADRACE_TOKEN: undefined, HEADRACE_HOME: temporaryFolder() } });
  expect(await own.client.machines()).toMatchObject([{ id: "a", state: "ready" }]);
});

test("a machine cannot reach the coordinator's state, and once revoked it is shut out while the others go on", async () => {
  const env = { HEADRACE_TOKEN: (await json("token", "join")).token };
  const daemon = await cluster().addDaemon("c", { env });
  const before = read(cluster().dataDirs.machines.c, "mesh/nats.conf");
  const { username: user, password } = new URL(before.leafnodes.remotes[0].urls[0]);
  const client = await natsClient(
    hub().ports.client,
    { user, password },
    { inboxPrefix: `_MACHINE.${user}` },
  );
  expect((await client.request("$JS.API.STREAM.INFO.headrace-ledgers")).json()).toHaveProperty("state");
  for (const subject of [
    "$JS.API.STREAM.MSG.GET.KV_headrace-state",
    "$KV.headrace-state.cluster",
    "hr.daemon.x.nudge",
  ])
    await expect(client.request(subject)).rejects.toThrow("Permissions Violation");
  await expect(firstOn(client, "_INBOX.>")).rejects.toThrow("Permissions Violation");

  const file = flow({
    source: { on: "a", ...counter(3000) },
    sink: { on: "b", ...checker("source/out", "await sleep(1);") },
  });
  const running = await Flow.start(cluster(), file);
  expect(await cluster().cli(["revoke", "c"])).toMatchObject({ code: 0 });
  expect(await daemon.exited).toMatchObject({ code: 1, stderr: expect.stringContaining("has been revoked") });
  expect(await running.ended()).toMatchObject({ state: "finished", edges: [{ delivered: 3000 }] });
  expect(await greet(hub().ports.client, { user, pass: password })).toContain("Authorization Violation");
  expect(
    await greet(machine().cluster.port, { user: "route", pass: before.cluster.authorization.password }),
  ).toContain("Authorization Violation");
  await expect(cluster().addDaemon("c", { env })).rejects.toThrow("refused the token");
  expect((await cluster().client.machines()).map(({ id }) => id).sort()).toEqual(["a", "b"]);
});

/** The contents of the files that another user could read, were the folder itself open to them. */
function worldReadable(folder) {
  return readdirSync(folder).flatMap((name) => {
    const stats = statSync(join(folder, name));
    if (!(stats.mode & 0o005)) return [];
    return stats.isDirectory()
      ? worldReadable(join(folder, name))
      : [readFileSync(join(folder, name), "latin1")];
  });
}
