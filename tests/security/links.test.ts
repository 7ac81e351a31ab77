/** The links between hosts: what can be read on them, and hosts that cannot be dialled. */
import { spawnSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newAuthority } from "../../coordinator/security/authority.ts";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { needs, project, spawnProcess, startCluster, temporaryFolder } from "../harness/index.ts";
import { type Host, needsNamespaces, network } from "../harness/network.ts";

needsNamespaces();
needs(spawnSync("python3", ["--version"]).status === 0, "Install python3, which captures the packets.");

const CAPTURE = `
import socket, sys
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
wire.bind(("eth0", 0))
out = open(sys.argv[1], "wb", 0)
print("listening", flush=True)
while True: out.write(wire.recv(1 << 17))`;

async function capture({ prefix }: Host) {
  const file = join(temporaryFolder(), "packets");
  await spawnProcess(["python3", "-c", CAPTURE, file], { prefix }).waitFor(/listening/);
  return () => readFileSync(file, "latin1");
}

test.each([
  ["by default, no link shows a payload, a log or a token", {}, false],
  ["with HEADRACE_TLS=off, the same capture shows them all", { HEADRACE_TLS: "off" }, true],
])("%s", async (_, env, inTheClear) => {
  const { hub, a, b } = network("hub", "a", "b");
  const packets = await capture(a);
  const cluster = await startCluster({
    env,
    coordinator: { host: hub.address, prefix: hub.prefix },
    machines: { a: { prefix: a.prefix }, b: { prefix: b.prefix } },
  });
  const code = `await node.send("out", "direct-payload"); await node.store.set("key", "stored-payload"); say("logged-line");`;
  const done = await Flow.finish(
    cluster,
    flow({
      source: { on: "a", outputs: ["out"], code },
      sink: { on: "b", inputs: { in: "source/out" }, code: "say((await node.next()).value);" },
    }),
  );
  expect([await done.said("source"), await done.said("sink")]).toEqual([["logged-line"], ["direct-payload"]]);
  const secrets = ["direct-payload", "stored-payload", "logged-line", cluster.token];
  expect(secrets.filter((secret) => packets().includes(secret))).toEqual(inTheClear ? secrets : []);
});

test("hosts that accept no connection exchange data with each other and with one that does", async () => {
  const { hub, open, walled, hidden } = network("hub", "open", "walled", "hidden");
  for (const host of [walled, hidden]) host.refuseInbound();
  hidden.translate();
  const cluster = await startCluster({
    coordinator: { host: hub.address, prefix: hub.prefix },
    machines: {
      open: { prefix: open.prefix, flags: ["--advertise", `${open.address}:7423`] },
      walled: { prefix: walled.prefix, flags: ["--advertise", "none"] },
      hidden: { prefix: hidden.prefix },
    },
  });
  expect(cluster.daemons.hidden.output).toContain("the hub relays its data");
  const names = ["open", "walled", "hidden"];
  const nodes = names.flatMap((from) => [
    [from, { on: from, ...counter(1000) }],
    ...names
      .filter((to) => to !== from)
      .map((to) => [`${from}-${to}`, { on: to, ...checker(`${from}/out`) }]),
  ]);
  const { edges } = await (await Flow.finish(cluster, flow(Object.fromEntries(nodes)))).status();
  expect(edges).toMatchObject(Array(6).fill({ delivered: 1000, dropped: 0 }));

  const ask = (env: object) => cluster.cli(["machines"], { prefix: open.prefix, env });
  expect((await ask({ HEADRACE_TOKEN: "not-the-right-token-at-all" })).stderr).toContain(
    "The token was not sent.",
  );
  expect((await ask({ HEADRACE_TLS: "off" })).stderr).toContain("takes only TLS from other machines");
});

test("the user's own authority signs for every link, over IPv6 and with a host name", async () => {
  const { only } = network("only");
  const { certificate, key } = await newAuthority("Theirs");
  const folder = project({ "ca.pem": certificate, "ca.key": key });
  const flags = ["--tls-cert", join(folder, "ca.pem"), "--tls-key", join(folder, "ca.key")];
  const { prefix } = only;
  const cluster = await startCluster({
    coordinator: { host: "::", prefix, flags },
    machines: { a: { prefix }, b: { prefix, flags: ["--advertise", "localhost"] } },
  });
  await Flow.finish(
    cluster,
    flow({ source: { on: "a", ...counter(100) }, sink: { on: "b", ...checker("source/out") } }),
  );
  for (const server of [
    join(cluster.dataDirs.coordinator, "hub"),
    join(cluster.dataDirs.machines.a, "mesh"),
  ]) {
    const presented = new X509Certificate(readFileSync(join(server, "certificate.pem")));
    expect(presented.verify(new X509Certificate(certificate).publicKey)).toBe(true);
  }
  const health = `console.log(await (await fetch("https://${cluster.address}/healthz")).text())`;
  const env = { NODE_EXTRA_CA_CERTS: join(folder, "ca.pem") };
  const { stdout } = await spawnProcess([process.execPath, "--input-type=module", "-e", health], {
    prefix,
    env,
  }).exited;
  expect(stdout).toContain("active");
});
