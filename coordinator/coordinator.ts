/** Puts a coordinator together: its port, its hub, its state, and the chores that keep the state true. */
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { join, resolve } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { HeadraceError, messageOf, systemCodeOf } from "../graph/errors.ts";
import { type Address, dialable, formatAddress } from "../mesh/control/address.ts";
import { type Access, announce, checkToken } from "../mesh/control/discovery.ts";
import { claimFolder } from "../mesh/data-folder.ts";
import { Hub } from "../mesh/nats/hub.ts";
import { newSecret } from "../mesh/nats/topology.ts";
import { telemetryVariables } from "../mesh/telemetry/variables.ts";
import { Dataflows } from "./dataflows.ts";
import { createApi } from "./http.ts";
import { existingHub, startHub } from "./hub.ts";
import { CHECK_MS, Registry } from "./machines.ts";
import { metricsOf } from "./metrics/catalog.ts";
import { exportMetrics } from "./metrics/export.ts";
import { CONTENT_TYPE, exposition } from "./metrics/prometheus.ts";
import { Retention } from "./retention.ts";
import { State } from "./state.ts";
import { Uploads } from "./upload.ts";

export interface CoordinatorOptions {
  listen: Address;
  dataDir: string;
  token?: string;
  /** The client URLs of an existing NATS cluster, and its leaf URLs, each separated by commas. */
  nats?: string;
  natsLeaf?: string;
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

const COLLECT_MS = 60_000;

export async function startCoordinator(options: CoordinatorOptions): Promise<RunningCoordinator> {
  const { listen, log, machineTimeoutMs = 3000 } = options;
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
      : await startHub(folder, listen.host, log);
    undo.push(site.close);
    const hub = await Hub.connect(site.ownUrls, { reconnect: true });
    hub.onMalformed = (total) => log(`The coordinator has ignored ${total} malformed messages.`);
    let closing = false;
    undo.push(() => {
      closing = true;
      return hub.close();
    });
    const state = await State.load(hub);
    const registry = new Registry(state, hub, {
      timeoutMs: machineTimeoutMs,
      telemetry: telemetryVariables(process.env),
      log,
    });
    const retention = new Retention(state, await hub.sharedStore());
    undo.push(
      every(CHECK_MS, () => registry.check(), log),
      every(COLLECT_MS, () => retention.collect(), log),
    );

    const uploadFolder = join(folder, "hub-uploads");
    rmSync(uploadFolder, { recursive: true, force: true });
    mkdirSync(uploadFolder, { mode: 0o700 });
    const uploads = new Uploads(state.blobs, uploadFolder);
    const welcome = { hubUrls: site.hubUrls, leafUrls: site.leafUrls, routePassword: state.routePassword };
    const api = createApi({
      token,
      welcome,
      state,
      dataflows: new Dataflows(state, hub),
      uploads,
      retention,
      isHealthy: () => hub.connected,
      log,
    });
    api.get("/metrics", (context) =>
      context.body(exposition(metricsOf(state)), 200, { "content-type": CONTENT_TYPE }),
    );
    undo.push(exportMetrics(() => metricsOf(state), telemetryVariables(process.env), log));
    open(getRequestListener(api.fetch, { overrideGlobalObjects: false }));
    undo.push(hangUp);

    const { port } = server.address() as AddressInfo;
    const access = { address: formatAddress({ host: dialable(listen.host), port }), token };
    undo.push(announceIfPossible(access, options));
    const failed = new Promise<never>(
      (_, reject) => void hub.closed().catch((error) => closing || reject(error)),
    );
    return { access, tokenFile, close, failed };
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

/** Runs a chore again and again, never two at once. Returns the function that ends it. */
function every(periodMs: number, chore: () => Promise<void>, log: (line: string) => void): () => void {
  let busy = false;
  const timer = setInterval(async () => {
    if (busy) return;
    busy = true;
    await chore().catch((error) => log(messageOf(error)));
    busy = false;
  }, periodMs);
  return () => clearInterval(timer);
}
