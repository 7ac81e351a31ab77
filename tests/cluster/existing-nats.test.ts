/** An existing NATS cluster as the hub: its TLS, its credentials, its limits and its permissions. */
import { expect, test } from "vitest";
import { checker, counter, Flow, flow, operatorFlow, resultsOf } from "../harness/flows.ts";
import { headrace, startCluster, temporaryFolder } from "../harness/index.ts";
import { nkeyUser, operatorAccount, privateTls, startNats } from "../harness/nats-cluster.ts";

/** `npm run test:large` runs 300. */
const REPLICAS = Number(process.env.HUB_REPLICAS ?? 4);
const leafnodes = (tls?: object) => ({ leafnodes: { host: "127.0.0.1", port: -1, tls } });
const refusal = async (...flags: string[]) => {
  const args = ["coordinator", "--listen", "127.0.0.1:0", "--data-dir", temporaryFolder(), ...flags];
  const { code, stderr } = await headrace(args);
  expect(code).not.toBe(0);
  return stderr;
};

test(`${REPLICAS} replicas on three servers with TLS, a .creds file and 1 MiB payloads outlive one server`, {
  timeout: 120_000 + 3000 * REPLICAS,
}, async () => {
  const [tls, account] = [await privateTls(["127.0.0.1"]), operatorAccount()];
  const servers = await startNats(3, { tls: tls.settings, ...account.settings, ...leafnodes(tls.settings) });
  const urls = (key: "url" | "leafUrl") => servers.map((server) => `tls://${server[key]}`).join(",");
  const flags = ["--nats", urls("url"), "--nats-leaf", urls("leafUrl"), ...tls.flags, ...account.flags];
  const cluster = await startCluster({
    coordinator: { flags },
    machines: { a: [], b: [], c: ["--advertise", "none"] },
  });
  const pass = {
    op: "vertex({ process: (record) => record })",
    replicas: REPLICAS / 2,
    inputs: { in: { source: "make/out", partition_by: "n" } },
    outputs: ["out"],
  };
  const file = operatorFlow(
    {
      make: {
        op: `source({
        init: () => ({ n: 0 }),
        async *run(ctx) { for (;; await sleep(20)) yield { n: ctx.state.n++ }; },
      })`,
        on: "a",
        outputs: ["out"],
        durable: true,
      },
      // A node has at most 256 replicas, so two nodes each pass on every record.
      left: pass,
      right: pass,
      total: {
        op: `sink({
        init: () => [0, 0],
        process({ n }, ctx) { ctx.state = [ctx.state[0] + 1, ctx.state[1] + n]; },
        finish: (ctx) => ctx.state,
      })`,
        on: "c",
        inputs: { left: "left/out", right: "right/out" },
        durable: true,
      },
    },
    // Every replica is a process that starts on this one computer.
    { start_timeout: `${30 + REPLICAS}s` },
  );
  const running = await Flow.start(cluster, file);
  const timeouts = { timeout: 30_000 + 500 * REPLICAS, interval: 500 };
  const delivered = async () => (await running.status()).edges.at(-1).records;
  await expect.poll(delivered, timeouts).toBeGreaterThan(REPLICAS);

  await servers[0].live.stop("SIGKILL");
  await expect.poll(() => cluster.cli(["drain", "--undo", "a"]), timeouts).toMatchObject({ code: 0 });
  const before = await delivered();
  await expect.poll(delivered, timeouts).toBeGreaterThan(before + 100);
  const status = await running.stop("--grace", `${10 + REPLICAS}s`);
  const [[count, sum]] = resultsOf(status, "total");
  const sent = status.edges[0].records;
  expect([count, sum]).toEqual([2 * sent, sent * (sent - 1)]);
  expect(status.nodes.filter(({ restarts }) => restarts > 0)).toEqual([]);
  expect(cluster.coordinator.output).not.toContain("was lost");
});

test("an NKey user joins by a name, beside one that does not resolve, and heartbeats and records may pass 1 MiB", async () => {
  const [tls, user] = [await privateTls(["localhost"]), nkeyUser()];
  const users = [{ nkey: user.nkey }];
  const [{ url }] = await startNats(1, { tls: tls.settings, authorization: { users } });
  const named = `tls://${url.replace("127.0.0.1", "localhost")}`;
  // A label of 64 characters is too long for DNS, so no resolver is asked.
  const flags = ["--nats", `tls://${"x".repeat(64)}.invalid:1,${named}`, ...tls.flags, ...user.flags];
  const cluster = await startCluster({ coordinator: { flags } });
  const noise =
    'import { randomBytes } from "node:crypto"; import { sink } from "headrace"; export default sink({ process() {}, finish: () => randomBytes(45_000).toString("base64") });';
  const operators = Array.from({ length: 30 }, (_, n) => ({
    id: `o${n}`,
    path: "noise.ts",
    inputs: { in: "source/out" },
  }));
  const done = await Flow.finish(
    cluster,
    flow({ source: counter(1), sink: checker("source/out"), many: { operators } }, {}, { "noise.ts": noise }),
  );
  const { results } = await done.status();
  expect(JSON.stringify(results).length).toBeGreaterThan(1.5 * 2 ** 20);
  await cluster.restartCoordinator();
  await expect.poll(async () => (await done.status()).results).toEqual(results);

  expect(await refusal("--nats", `tls://${url}`, ...tls.flags, ...user.flags)).toMatch(
    /127\.0\.0\.1 is not in the cert's list/,
  );
  expect(await refusal("--nats", named, ...user.flags)).toMatch(/certificate/);
  expect(await refusal("--nats", named, ...tls.flags)).toMatch(/Authorization Violation/);
});

test("all that an account lacks is named at the start", async () => {
  const permissions = {
    publish: { deny: ["$KV.headrace-state.>", "$JS.API.STREAM.PURGE.>"] },
    subscribe: { deny: ["hr.coordinator.>"] },
  };
  const accounts = {
    TIGHT: { jetstream: { max_streams: 3, max_consumers: 2 }, users: [{ user: "tight", password: "p" }] },
    DENIED: { jetstream: "enabled", users: [{ user: "denied", password: "p", permissions }] },
    CORE: { users: [{ user: "core", password: "p" }] },
  };
  const [{ url }] = await startNats(1, { accounts, max_payload: 65_536 });
  const [tight, denied, core] = await Promise.all(
    ["tight", "denied", "core"].map((user) => refusal("--nats", `nats://${user}:p@${url}`)),
  );
  expect(tight).toMatch(/max_payload of at least 1 MiB.*5 more streams.*max_consumers of at least/s);
  expect(denied).toMatch(
    /publish to \$JS.API.STREAM.PURGE.KV_headrace-state, .*\$KV.headrace-state.>\n.*subscribe to hr.coordinator.>/,
  );
  expect(core).toContain("JetStream for this account");
  expect(await refusal("--nats", url, "--nats-creds", import.meta.filename)).toContain(
    "does not hold a user's JWT",
  );
});
