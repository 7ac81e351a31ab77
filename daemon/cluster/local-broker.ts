/** This machine's NATS server, kept pointed at the hub and at the other machines, with a user for each dataflow. */

import { Interest } from "../../mesh/nats/interest.ts";
import { Link } from "../../mesh/nats/link.ts";
import type { User } from "../../mesh/nats/permissions.ts";
import { NatsServer } from "../../mesh/nats/server.ts";
import { type MachineMesh, machineConfiguration, newSecret, TLS_FILES } from "../../mesh/nats/topology.ts";
import type { DesiredState, NatsSecurity } from "../../mesh/protocol/machine.ts";
import type { LinkTarget } from "../../mesh/protocol/node.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { derive } from "../../mesh/protocol/tokens.ts";
import { type Address, isLoopback, ownAddresses } from "../../mesh/system/address.ts";
import type { Membership } from "./join.ts";

const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

export interface MeshOptions {
  folder: string;
  name: string;
  /** For routes from other machines. The default is any that is free. */
  port?: number;
  log(line: string): void;
}

export class LocalBroker {
  /** The daemon's own connection for edges. */
  link!: Link;
  /** Which outputs have a subscriber. */
  interest!: Interest;
  /** Resolves once the server has loaded the latest desired state, or has failed to. */
  settled: Promise<unknown> = Promise.resolve();
  readonly #name: string;
  readonly #secret = newSecret();
  #server!: NatsServer<string>;
  #membership: Membership;
  #wanted: { routes: Address[]; dataflows: string[] } = { routes: [], dataflows: [] };
  #stale = false;

  private constructor(name: string, membership: Membership) {
    this.#name = name;
    this.#membership = membership;
  }

  static async start(
    { folder, name, port = -1, log }: MeshOptions,
    membership: Membership,
  ): Promise<LocalBroker> {
    const mesh = new LocalBroker(name, membership);
    mesh.#server = await NatsServer.start<string>({
      folder,
      ports: { client: -1, leafnode: -1, ...(!membership.relayed && { route: port }) },
      configuration: (ports) => machineConfiguration(mesh.#described(), ports),
      relays: true,
      files: () => mesh.#files(),
      log,
    });
    const own = mesh.targetFor();
    [mesh.link, mesh.interest] = await Promise.all([
      Link.open(own),
      Interest.open({ ...own, port: mesh.#server.ports.leafnode as number }, subjects.outputs),
    ]);
    return mesh;
  }

  /** The address and credentials for one dataflow's nodes, or for the daemon itself. */
  targetFor(dataflow?: string): LinkTarget {
    const { user, password } = this.#userFor(dataflow);
    return { host: "127.0.0.1", port: this.#server.ports.client as number, user, pass: password };
  }

  get route(): Address | null {
    const { route: port } = this.#server.ports;
    return port === undefined ? null : { host: this.#membership.host, port };
  }

  follow({ routes: all, routePassword, assignments }: DesiredState): Promise<void> {
    // Another machine's loopback address means something only if this one is on the coordinator's host too.
    const reachable = all.filter(({ host }) => !isLoopback(host) || isLoopback(this.#membership.host));
    const routes = reachable.filter((route) => !same(route, this.route));
    const wanted = { routes, dataflows: assignments.map(({ id }) => id) };
    const changed = this.#stale || !same(wanted, this.#wanted);
    this.#wanted = wanted;
    this.rejoin({ ...this.#membership, routePassword });
    if (!changed) return Promise.resolve();
    this.#stale = false;
    const reloaded = this.#server.reload();
    this.settled = reloaded.catch(() => {
      this.#stale = true;
    });
    return reloaded;
  }

  /** The hub may have moved, or a machine been revoked. The nodes' edges ride out the restart. */
  rejoin(membership: Membership): void {
    const before = this.#membership;
    // Other machines know this one by the route that it began with.
    const routeTls =
      membership.host === before.host ? (membership.routeTls ?? before.routeTls) : before.routeTls;
    this.#membership = { ...membership, host: before.host, relayed: before.relayed, routeTls };
    const essentials = (given: Membership): unknown => [
      given.leafUrls,
      hubSecurityOf(given),
      given.routePassword,
      given.routeTls?.authority,
    ];
    if (!same(essentials(before), essentials(this.#membership))) this.#server.restart();
  }

  close(): Promise<void> {
    this.link.close();
    this.interest.close();
    return this.#server.close();
  }

  #userFor(dataflow: string | undefined): User {
    const user = dataflow ? `flow-${dataflow}` : "daemon";
    return { user, password: derive(this.#secret, user) };
  }

  #described(): MachineMesh {
    const { host, relayed, routePassword, routeTls, leafUrls } = this.#membership;
    const { routes, dataflows } = this.#wanted;
    // An advertised address may be a router's, which forwards the port.
    const listen =
      isLoopback(host) || ownAddresses().includes(host) ? host : host.includes(":") ? "::" : "0.0.0.0";
    return {
      name: this.#name,
      users: [undefined, ...dataflows].map((dataflow) => ({ ...this.#userFor(dataflow), dataflow })),
      observer: this.#userFor(undefined),
      routing: relayed
        ? undefined
        : { listen, password: routePassword, secure: routeTls !== undefined, routes },
      leafUrls,
      hub: hubSecurityOf(this.#membership),
    };
  }

  #files(): Record<string, string> {
    const { routeTls, key } = this.#membership;
    const hub = hubSecurityOf(this.#membership);
    return {
      ...(hub.ca && { [TLS_FILES.hubAuthority]: hub.ca }),
      ...(hub.cert && hub.key && { [TLS_FILES.hubCertificate]: hub.cert, [TLS_FILES.hubKey]: hub.key }),
      ...(hub.creds && { [TLS_FILES.hubCredentials]: hub.creds }),
      ...(routeTls && {
        [TLS_FILES.certificate]: routeTls.certificate,
        [TLS_FILES.key]: key,
        [TLS_FILES.authority]: routeTls.authority,
      }),
    };
  }
}

function hubSecurityOf({ hubSecurity, hubAuthority }: Membership): NatsSecurity {
  return hubSecurity ?? { ca: hubAuthority };
}
