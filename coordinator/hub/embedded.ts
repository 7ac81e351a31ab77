/** The built-in hub: a nats-server with JetStream, which the coordinator runs itself. */
import { lookup } from "node:dns/promises";
import { statfsSync } from "node:fs";
import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { inboxOf, type User } from "../../mesh/nats/permissions.ts";
import { NatsServer, type Ports } from "../../mesh/nats/server.ts";
import {
  HUB_NAME,
  HUB_USER,
  type HubSettings,
  hubConfiguration,
  newSecret,
  TLS_FILES,
} from "../../mesh/nats/topology.ts";
import { SAME_HOST } from "../../mesh/protocol/machine.ts";
import { dialable, formatAddress } from "../../mesh/system/address.ts";
import { certify, newKey } from "../security/authority.ts";
import type { Certificates } from "../security/certificates.ts";
import type { HubProvider } from "./provider.ts";

export interface HubOptions {
  sync?: boolean;
  /** With certificates, the hub accepts only TLS. */
  certificates?: Certificates;
  /** The default is the ports of its last run, or any that are free. */
  ports?: Partial<Ports<"client" | "leafnode">>;
}

/** A machine names the address that it dialled, so the certificate's list of them needs a limit. */
const MAX_HOSTS = 256;
/** A disk with less room than this counts as full. */
const LEAST_ROOM = 16 * 2 ** 20;

const settingsSchema = z.object({
  version: z.literal(1),
  password: z.string().regex(/^\w+$/),
  ports: z.object({ client: z.int(), leafnode: z.int() }),
});

/** The hub keeps its password and, if they are free, its ports, so that machines find it again after a restart. */
export async function startHub(
  folder: string,
  listenHost: string,
  log: (line: string) => void,
  { sync = false, certificates, ports: given = {} }: HubOptions = {},
): Promise<HubProvider> {
  const file = join(folder, "hub.json");
  const anyPorts = { client: -1, leafnode: -1 };
  const { password, ports } = (await readSettings(file)) ?? { password: newSecret(), ports: anyPorts };
  const { address: host } = await lookup(listenHost);
  const settings: HubSettings = { host, password, machines: [], secure: certificates !== undefined, sync };
  const hosts = new Set([HUB_NAME, ...(certificates?.hosts ?? [])]);
  const key = newKey();
  const files = async (): Promise<Record<string, string>> =>
    certificates
      ? {
          [TLS_FILES.key]: key,
          [TLS_FILES.certificate]: await certify(certificates.authority, key, [...hosts]),
        }
      : {};
  const start = ({ client, leafnode }: typeof ports): Promise<NatsServer<"client" | "leafnode">> =>
    NatsServer.start({
      folder: join(folder, "hub"),
      ports: { client: given.client ?? client, leafnode: given.leafnode ?? leafnode },
      configuration: (chosen) => hubConfiguration(settings, chosen),
      files,
      log,
    });
  const server = await start(ports).catch((error) =>
    error.code === "conflict" ? start(anyPorts) : Promise.reject(error),
  );
  await writeFile(`${file}.new`, JSON.stringify({ version: 1, password, ports: server.ports }), {
    mode: 0o600,
    flush: true,
  });
  await rename(`${file}.new`, file);

  const urls = (who: User, at: string, port: number): string[] => [
    `nats://${who.user}:${who.password}@${formatAddress({ host: at, port })}`,
  ];
  const keyOf = (): string => JSON.stringify([settings.machines, [...hosts]]);
  let applied = { key: keyOf(), done: Promise.resolve() };
  /** Each caller waits for the reload that includes its change, even if another caller began it. */
  const apply = (): Promise<void> => {
    if (keyOf() !== applied.key) applied = { key: keyOf(), done: server.reload() };
    applied.done.catch(() => {
      applied.key = "";
    });
    return applied.done;
  };
  const isFull = (): boolean => {
    try {
      const { bavail, bsize } = statfsSync(folder);
      return bavail * bsize < LEAST_ROOM;
    } catch {
      return false;
    }
  };
  let wasFull = false;
  return {
    shared: false,
    isFull,
    diagnose: () =>
      isFull() ? ` The disk that holds ${folder} is full. Make room there, and the hub goes on.` : "",
    // JetStream stays off after a write that found no room, until its server starts again.
    recover() {
      if (isFull()) wasFull = true;
      else if (wasFull) {
        wasFull = false;
        log("The hub's disk has room again.");
        server.restart();
      }
    },
    ownUrls: urls({ user: HUB_USER, password }, dialable(host), server.ports.client),
    authority: certificates?.authority.certificate,
    admit(machines) {
      settings.machines = machines;
      return apply();
    },
    cover(address) {
      if (certificates && hosts.size < MAX_HOSTS) hosts.add(address);
      return apply();
    },
    accessFor: (machine) => ({
      hubUrls: urls(machine, SAME_HOST, server.ports.client),
      leafUrls: urls(machine, SAME_HOST, server.ports.leafnode),
      hubAuthority: certificates?.authority.certificate,
      inbox: inboxOf(machine),
    }),
    close: () => server.close(),
  };
}

async function readSettings(file: string): Promise<z.infer<typeof settingsSchema> | undefined> {
  try {
    return settingsSchema.parse(JSON.parse(await readFile(file, "utf8")));
  } catch (error) {
    if (systemCodeOf(error) === "ENOENT") return undefined;
    const cause = systemCodeOf(error) ? messageOf(error) : "it is damaged, or from a newer release";
    throw new HeadraceError(
      "failed",
      `Cannot read ${file}: ${cause}. Without it the hub gets a new password and ports.`,
    );
  }
}
