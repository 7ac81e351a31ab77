/** Puts a coordinator together: its port, its hub, and its office, which is active or stands by. */
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { hostname } from "node:os";
import { join, resolve } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { HeadraceError, messageOf, systemCodeOf } from "../graph/errors.ts";
import { type Address, dialable, formatAddress } from "../mesh/control/address.ts";
import { type Access, announce, checkToken } from "../mesh/control/discovery.ts";
import { claimFolder } from "../mesh/data-folder.ts";
import { newSecret } from "../mesh/nats/topology.ts";
import { existingHub, startHub } from "./hub.ts";
import { Office } from "./office.ts";

export interface CoordinatorOptions {
  listen: Address;
  dataDir: string;
  token?: string;
  /** The client URLs of an existing NATS cluster, and its leaf URLs, each separated by commas. */
  nats?: string;
  natsLeaf?: string;
  /** How many copies that cluster keeps. The default is three, if it has the servers. */
  replicas?: number;
  /** The built-in hub syncs every write to its disk. */
  sync?: boolean;
  /** How long a machine may be silent before it counts as lost. */
  machineTimeoutMs?: number;
  /** It serves one `run`. */
  private?: boolean;
  log(line: string): void;
}

export interface RunningCoordinator {
  access: Access;
  /** Where the token is kept, if the coordinator made it. */
  tokenFile?: string;
  close(): Promise<void>;
  /** Rejects if it cannot go on. */
  failed: Promise<never>;
}

export async function startCoordinator(options: CoordinatorOptions): Promise<RunningCoordinator> {
  const { listen, log, machineTimeoutMs = 3000 } = options;
  if (options.nats && options.sync)
    throw new HeadraceError(
      "invalid",
      '--sync is for the built-in hub. With --nats, set "sync_interval: always" on your servers.',
    );
  if (!options.nats && (options.replicas ?? 1) > 1)
    throw new HeadraceError(
      "invalid",
      "The built-in hub is one server. For --replicas, name a NATS cluster with --nats.",
    );
  const folder = resolve(options.dataDir);
  const undo: (() => unknown)[] = [claimFolder(folder, "coordinator")];
  const close = async (): Promise<void> => {
    for (let step = undo.pop(); step; step = undo.pop()) await step();
  };

  try {
    const tokenFile = options.token ? undefined : join(folder, "token");
    const token = checkToken(options.token || keptToken(tokenFile as string));
    // The port is taken first, so that a busy one is found before anything else starts. Early requests wait.
    let open: (listener: RequestListener) => void = () => {};
    const opened = new Promise<RequestListener>((resolve) => {
      open = resolve;
    });
    const server = await serve(listen, async (request, response) => (await opened)(request, response));
    const hangUp = (): void => server.close().closeAllConnections();
    undo.push(hangUp);

    const site = options.nats
      ? existingHub(options.nats, options.natsLeaf)
      : await startHub(folder, listen.host, log, options.sync);
    undo.push(site.close);
    const uploadFolder = join(folder, "hub-uploads");
    rmSync(uploadFolder, { recursive: true, force: true });
    mkdirSync(uploadFolder, { mode: 0o700 });
    const { port } = server.address() as AddressInfo;
    const name = `on ${hostname()}, port ${port}`;
    const { replicas } = options;
    const office = await Office.open({ site, token, name, replicas, uploadFolder, machineTimeoutMs, log });
    undo.push(() => office.close());
    open(
      getRequestListener((request, env) => office.api.fetch(request, env), { overrideGlobalObjects: false }),
    );
    undo.push(hangUp);

    const access = { address: formatAddress({ host: dialable(listen.host), port }), token };
    undo.push(announceIfPossible(access, options));
    return { access, tokenFile, close, failed: office.failed };
  } catch (error) {
    await close();
    throw error;
  }
}

async function serve(address: Address, listener: RequestListener): Promise<Server> {
  // A large bundle on a slow link takes as long as it takes.
  const server = createServer({ requestTimeout: 0, headersTimeout: 30_000 }, listener);
  await once(server.listen(address), "listening").catch((error) => {
    const cause = systemCodeOf(error) === "EADDRINUSE" ? "the port is in use" : messageOf(error);
    throw new HeadraceError(
      "failed",
      `Cannot listen on ${formatAddress(address)}: ${cause}. Choose another with --listen.`,
    );
  });
  return server;
}

function keptToken(file: string): string {
  if (!existsSync(file)) writeFileSync(file, `${newSecret()}\n`, { mode: 0o600, flush: true });
  return readFileSync(file, "utf8").trim();
}

/** A service's user may have no home folder. The coordinator works all the same. */
function announceIfPossible(access: Access, options: CoordinatorOptions): () => void {
  try {
    const file = announce(access, options.private ?? false);
    return () => rmSync(file, { force: true });
  } catch (error) {
    options.log(`Commands on this machine will need --coordinator and a token: ${messageOf(error)}`);
    return () => {};
  }
}
