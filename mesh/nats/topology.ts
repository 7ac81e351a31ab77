/**
 * The configuration of the two kinds of NATS server. The hub has JetStream. The machines' servers form a
 * cluster without it, so that data takes a direct route, and each is a leaf of the hub.
 */
import { randomBytes } from "node:crypto";
import { type Address, formatAddress } from "../control/address.ts";
import { subjects } from "../subjects.ts";
import type { Ports } from "./server.ts";

export const HUB_USER = "headrace";
export const NODE_USER = "node";
const JETSTREAM_DOMAIN = "hub";

export function newSecret(): string {
  return randomBytes(24).toString("hex");
}

export function hubConfiguration(
  host: string,
  password: string,
  ports: Ports<"client" | "leafnode">,
  sync: boolean,
): object {
  return {
    server_name: "hub",
    host,
    port: ports.client,
    max_payload: 8 * 2 ** 20,
    jetstream: { store_dir: ".", domain: JETSTREAM_DOMAIN, ...(sync && { sync_interval: "always" }) },
    authorization: { timeout: 10 },
    accounts: { HEADRACE: { jetstream: "enabled", users: [{ user: HUB_USER, password }] } },
    leafnodes: { host, port: ports.leafnode, compression: "off" },
  };
}

export interface MachineMesh {
  /** Unique in the cluster. */
  name: string;
  nodePassword: string;
  /** The address at which other machines reach this one. */
  routeHost: string;
  routePassword: string;
  routes: Address[];
  /** URLs of the hub's leaf ports, with their credentials. */
  leafUrls: string[];
}

export function machineConfiguration(mesh: MachineMesh, ports: Ports<"client" | "route">): object {
  const flows = { allow: [subjects.flows] };
  return {
    server_name: mesh.name,
    host: "127.0.0.1",
    port: ports.client,
    max_payload: 8 * 2 ** 20,
    // Edges bound what is in flight, so a node whose event loop is blocked need not be cut off early.
    max_pending: 512 * 2 ** 20,
    write_deadline: "60s",
    authorization: {
      timeout: 10,
      users: [
        { user: NODE_USER, password: mesh.nodePassword, permissions: { publish: flows, subscribe: flows } },
      ],
    },
    cluster: {
      name: "headrace",
      host: mesh.routeHost,
      port: ports.route,
      no_advertise: true,
      pool_size: -1,
      ping_interval: "2s",
      authorization: { user: "route", password: mesh.routePassword, timeout: 10 },
      routes: mesh.routes.map((route) => `nats://route:${mesh.routePassword}@${formatAddress(route)}`),
    },
    leafnodes: { remotes: mesh.leafUrls.length > 0 ? [{ urls: mesh.leafUrls, compression: "off" }] : [] },
  };
}
