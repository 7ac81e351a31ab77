/** This machine's NATS server, kept pointed at the hub and at the other machines. */
import type { Address } from "../mesh/control/address.ts";
import { Link, type LinkTarget } from "../mesh/nats/link.ts";
import { NatsServer } from "../mesh/nats/server.ts";
import { type MachineMesh, machineConfiguration, NODE_USER, newSecret } from "../mesh/nats/topology.ts";
import type { Membership } from "./join.ts";

const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);
const isLoopback = (host: string): boolean => host.startsWith("127.") || host === "::1";

function targetOf(mesh: MachineMesh, port: number): LinkTarget {
  return { host: "127.0.0.1", port, user: NODE_USER, pass: mesh.nodePassword };
}

export class LocalMesh {
  /** The daemon's own connection for edges. */
  readonly link: Link;
  readonly #mesh: MachineMesh;
  readonly #server: NatsServer<"client" | "route">;

  private constructor(mesh: MachineMesh, server: NatsServer<"client" | "route">, link: Link) {
    this.link = link;
    this.#mesh = mesh;
    this.#server = server;
  }

  static async start(
    folder: string,
    name: string,
    membership: Membership,
    log: (line: string) => void,
  ): Promise<LocalMesh> {
    const { localHost, routePassword, leafUrls } = membership;
    const mesh = {
      name,
      nodePassword: newSecret(),
      routeHost: localHost,
      routePassword,
      routes: [],
      leafUrls,
    };
    const server = await NatsServer.start({
      folder,
      ports: { client: -1, route: -1 },
      configuration: (ports) => machineConfiguration(mesh, ports),
      log,
    });
    return new LocalMesh(mesh, server, await Link.open(targetOf(mesh, server.ports.client)));
  }

  get forNodes(): LinkTarget {
    return targetOf(this.#mesh, this.#server.ports.client);
  }

  get route(): Address {
    return { host: this.#mesh.routeHost, port: this.#server.ports.route };
  }

  async setRoutes(all: Address[]): Promise<void> {
    // Another machine's loopback address means something only if this one is on the coordinator's host too.
    const reachable = all.filter(({ host }) => !isLoopback(host) || isLoopback(this.#mesh.routeHost));
    const routes = reachable.filter((route) => !same(route, this.route));
    if (same(routes, this.#mesh.routes)) return;
    const before = this.#mesh.routes;
    this.#mesh.routes = routes;
    await this.#server.reload().catch((error) => {
      this.#mesh.routes = before;
      throw error;
    });
  }

  /** The hub may have moved. The nodes' edges ride out the restart. */
  rejoin({ leafUrls, routePassword }: Membership): void {
    if (same([leafUrls, routePassword], [this.#mesh.leafUrls, this.#mesh.routePassword])) return;
    Object.assign(this.#mesh, { leafUrls, routePassword });
    this.#server.restart();
  }

  close(): Promise<void> {
    this.link.close();
    return this.#server.close();
  }
}
