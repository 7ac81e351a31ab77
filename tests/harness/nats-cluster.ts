/** NATS servers that Headrace did not start, set up as an operator would set them up. */
import { createPublicKey } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { nkeys } from "nats";
import { certify, newAuthority, newKey } from "../../coordinator/security/authority.ts";
import { findBroker } from "../../mesh/nats/broker.ts";
import { temporaryFolder } from "./cleanup.ts";
import { spawnProcess } from "./processes.ts";

const host = "127.0.0.1";

async function freePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, host));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** Starts servers with JetStream and these settings. Several form a cluster. */
export async function startNats(count: number, settings: object = {}) {
  const [broker, routePorts] = await Promise.all([findBroker(), freePorts(count)]);
  const routes = routePorts.map((port) => `nats://${host}:${port}`);
  const starts = routePorts.map(async (port, index) => {
    const cwd = temporaryFolder();
    const cluster = count > 1 ? { name: "hub", host, port, routes } : undefined;
    const all = {
      server_name: String(index),
      host,
      port: -1,
      jetstream: { store_dir: "." },
      cluster,
      ...settings,
    };
    writeFileSync(join(cwd, "nats.conf"), JSON.stringify(all, null, 2));
    const live = spawnProcess([broker, "--config", "nats.conf"], { cwd });
    const [, url] = await live.waitFor(/client connections on (\S+)\n/);
    const leafUrl = /leafnode connections on (\S+)\n/.exec(live.output)?.[1];
    return { live, url, leafUrl };
  });
  return Promise.all(starts);
}

function saved(name: string, text: string | Uint8Array): string {
  const file = join(temporaryFolder(), name);
  writeFileSync(file, text);
  return file;
}

/** A private authority, with a server's certificate for these hosts and a client's. The values are files. */
export async function privateTls(hosts: string[]) {
  const authority = await newAuthority("Operators");
  const identity = async (names: string[]) => {
    const key = newKey();
    const publicKey = createPublicKey(key).export({ type: "spki", format: "pem" }) as string;
    return {
      cert: saved("cert.pem", await certify(authority, publicKey, names)),
      key: saved("key.pem", key),
    };
  };
  const [ca, server, client] = [
    saved("ca.pem", authority.certificate),
    await identity(hosts),
    await identity(["client"]),
  ];
  const settings = { cert_file: server.cert, key_file: server.key, ca_file: ca, verify: true, timeout: 10 };
  return { settings, flags: ["--nats-ca", ca, "--nats-cert", client.cert, "--nats-key", client.key] };
}

/** A user who is known by an NKey. */
export function nkeyUser() {
  const user = nkeys.createUser();
  return { nkey: user.getPublicKey(), flags: ["--nats-nkey", saved("user.nk", user.getSeed())] };
}

/** An operator with one account, and a .creds file for its user. */
export function operatorAccount() {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const unlimited = (...names: string[]) => Object.fromEntries(names.map((name) => [name, -1]));
  const jwt = (issuer, subject, nats: object) => {
    const claims = {
      jti: "1",
      iat: 1,
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      nats: { ...nats, version: 2 },
    };
    const signed = [{ typ: "JWT", alg: "ed25519-nkey" }, claims]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".");
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
  };
  const limits = unlimited("subs", "data", "payload", "imports", "exports", "conn", "leaf");
  const storage = unlimited("mem_storage", "disk_storage", "streams", "consumer");
  const settings = {
    operator: saved("operator.jwt", jwt(operator, operator, { type: "operator" })),
    system_account: system.getPublicKey(),
    resolver: "MEMORY",
    resolver_preload: {
      [system.getPublicKey()]: jwt(operator, system, {
        type: "account",
        limits: { ...limits, wildcards: true },
      }),
      [account.getPublicKey()]: jwt(operator, account, {
        type: "account",
        limits: { ...limits, ...storage, wildcards: true },
      }),
    },
  };
  const block = (name: string, text: string) =>
    `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  const creds =
    block("NATS USER JWT", jwt(account, user, { type: "user", ...unlimited("subs", "data", "payload") })) +
    block("USER NKEY SEED", Buffer.from(user.getSeed()).toString());
  return { settings, flags: ["--nats-creds", saved("user.creds", creds)] };
}
