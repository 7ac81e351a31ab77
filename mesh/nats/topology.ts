/**
 * The configuration of the two kinds of NATS server. The hub has JetStream. The machines' servers form a
 * cluster without it, so that data takes a direct route, and each is a leaf of the hub.
 */
import { randomBytes } from "node:crypto";
import type { NatsSecurity } from "../protocol/machine.ts";
import { subjects } from "../protocol/subjects.ts";
import { type Address, formatAddress } from "../system/address.ts";
import { machinePermissions, type User } from "./permissions.ts";
import type { Ports } from "./server.ts";

export const HUB_USER = "headrace";
/** The name in the hub's certificate. It is valid at whatever address a machine finds the hub. */
export const HUB_NAME = "hub.headrace";
const JETSTREAM_DOMAIN = "hub";
/** The files of a server that speaks TLS or has credentials, in its own folder. */
export const TLS_FILES = {
  certificate: "certificate.pem",
  key: "key.pem",
  authority: "authority.pem",
  hubAuthority: "hub-authority.pem",
  hubCertificate: "hub-certificate.pem",
  hubKey: "hub-key.pem",
  hubCredentials: "hub.creds",
};

const identity = { cert_file: TLS_FILES.certificate, key_file: TLS_FILES.key, timeout: 10 };

export function newSecret(): string {
  return randomBytes(24).toString("hex");
}

export interface HubSettings {
  host: string;
  /** The coordinator's password. */
  password: string;
  machines: User[];
  secure: boolean;
  sync: boolean;
}

export function hubConfiguration(
  { host, password, machines, secure, sync }: HubSettings,
  ports: Ports<"client" | "leafnode">,
): object {
  const users = [
    { user: HUB_USER, password },
    ...machines.map((user) => ({ ...user, permissions: machinePermissions(user) })),
  ];
  const tls = secure ? identity : undefined;
  return {
    server_name: "hub",
    host,
    port: ports.client,
    tls,
    max_payload: 8 * 2 ** 20,
    jetstream: { store_dir: ".", domain: JETSTREAM_DOMAIN, ...(sync && { sync_interval: "always" }) },
    authorization: { timeout: 10 },
    accounts: { HEADRACE: { jetstream: "enabled", users } },
    leafnodes: { host, port: ports.leafnode, tls, compression: "off" },
  };
}

export interface MachineMesh {
  /** The server's name, which is unique in the cluster. */
  name: string;
  /** Each may use one dataflow's subjects, or all of them if it names none. */
  users: (User & { dataflow?: string })[];
  /** May join the server as a leaf node, to hear of subscriptions. */
  observer: User;
  /** Left out where the hub relays all of this machine's data. */
  routing?: { listen: string; password: string; secure: boolean; routes: Address[] };
  /** URLs of the hub's leaf ports, with their credentials. */
  leafUrls: string[];
  /** For the leaf link. Its files must be in the server's folder, under the names in `TLS_FILES`. */
  hub: NatsSecurity;
}

export function machineConfiguration(
  { name, users, observer, routing, leafUrls, hub }: MachineMesh,
  ports: Ports<string>,
): object {
  const leaf = {
    urls: leafUrls,
    compression: "off",
    credentials: hub.creds && TLS_FILES.hubCredentials,
    nkey: hub.nkey,
    tls: (hub.ca ?? hub.cert) && {
      ca_file: hub.ca && TLS_FILES.hubAuthority,
      cert_file: hub.cert && TLS_FILES.hubCertificate,
      key_file: hub.key && TLS_FILES.hubKey,
      timeout: 10,
    },
  };
  return {
    server_name: name,
    host: "127.0.0.1",
    port: ports.client,
    max_payload: 8 * 2 ** 20,
    // Edges bound what is in flight, so a node whose event loop is blocked need not be cut off early.
    max_pending: 512 * 2 ** 20,
    write_deadline: "60s",
    authorization: {
      timeout: 10,
      users: users.map(({ dataflow, ...user }) => {
        const own = { allow: [subjects.flows(dataflow)] };
        return { ...user, permissions: { publish: own, subscribe: own } };
      }),
    },
    cluster: routing && {
      name: "headrace",
      host: routing.listen,
      port: ports.route,
      tls: routing.secure ? { ...identity, ca_file: TLS_FILES.authority } : undefined,
      no_advertise: true,
      pool_size: -1,
      ping_interval: "2s",
      authorization: { user: "route", password: routing.password, timeout: 10 },
      routes: routing.routes.map((route) => `nats://route:${routing.password}@${formatAddress(route)}`),
    },
    leafnodes: {
      host: "127.0.0.1",
      port: ports.leafnode,
      no_advertise: true,
      compression: "off",
      authorization: { ...observer, timeout: 10 },
      remotes: leafUrls.length > 0 ? [leaf] : [],
    },
  };
}
