import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Flow, flow } from "./harness/flows.ts";
import { shared, startCluster } from "./harness/index.ts";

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
    node: [machine().port],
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
  expect([host, leafnodes.host, machine().host, machine().cluster.host]).toEqual(Array(4).fill("127.0.0.1"));
});

test("no secret is in a process's arguments, a log, or a file that others can read", async () => {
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
