/** The coordinator's own hub, or the existing NATS cluster that stands in for it. */
import { lookup } from "node:dns/promises";
import { statfsSync } from "node:fs";
import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { HeadraceError, messageOf, systemCodeOf } from "../graph/errors.ts";
import { dialable, formatAddress } from "../mesh/control/address.ts";
import { SAME_HOST, type Welcome } from "../mesh/control/machine.ts";
import { NatsServer, type Ports } from "../mesh/nats/server.ts";
import { HUB_USER, hubConfiguration, newSecret } from "../mesh/nats/topology.ts";

export interface HubSite extends Pick<Welcome, "hubUrls" | "leafUrls"> {
  /** As the coordinator itself reaches it. */
  ownUrls: string[];
  /** Other coordinators may use it too. */
  shared: boolean;
  /** What is known of why its storage fails, as sentences to append. */
  diagnose(): string;
  /** Called while its storage fails. */
  recover(): void;
  close(): Promise<void>;
}

/** A disk with less room than this counts as full. */
const LEAST_ROOM = 16 * 2 ** 20;

const settingsSchema = z.object({
  version: z.literal(1),
  password: z.string().regex(/^\w+$/),
  ports: z.object({ client: z.int(), leafnode: z.int() }),
});

export function existingHub(urls: string, leafUrls = ""): HubSite {
  const list = (text: string): string[] =>
    text
      .split(",")
      .map((url) => url.trim())
      .filter(Boolean);
  // In their normal form they are ASCII with no quotes, and so are safe in a server's configuration.
  const leaves = list(leafUrls).map((url) => URL.parse(url)?.href);
  if (leaves.some((url) => !url?.includes("://") || /["\\]/.test(url))) {
    throw new HeadraceError("invalid", "A leaf address is written nats://USER:PASSWORD@HOST:PORT.");
  }
  return {
    ownUrls: list(urls),
    hubUrls: list(urls),
    leafUrls: leaves as string[],
    shared: true,
    diagnose: () => "",
    recover: () => {},
    close: async () => {},
  };
}

/** It keeps its password and, if they are free, its ports, so that machines find it again after a restart. */
export async function startHub(
  folder: string,
  listenHost: string,
  log: (line: string) => void,
  sync = false,
): Promise<HubSite> {
  const file = join(folder, "hub.json");
  const anyPorts = { client: -1, leafnode: -1 };
  const { password, ports } = (await readSettings(file)) ?? { password: newSecret(), ports: anyPorts };
  const { address: host } = await lookup(listenHost);
  const start = (wanted: Ports<"client" | "leafnode">): Promise<NatsServer<"client" | "leafnode">> =>
    NatsServer.start({
      folder: join(folder, "hub"),
      ports: wanted,
      configuration: (chosen) => hubConfiguration(host, password, chosen, sync),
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

  const urls = (at: string, port: number): string[] => [
    `nats://${HUB_USER}:${password}@${formatAddress({ host: at, port })}`,
  ];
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
    ownUrls: urls(dialable(host), server.ports.client),
    hubUrls: urls(SAME_HOST, server.ports.client),
    leafUrls: urls(SAME_HOST, server.ports.leafnode),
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
