/** Starts a coordinator: its HTTP port, its hub, and the leader election that makes it active or a standby. */

import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join, resolve } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import { tlsIsOff } from "../mesh/client/dial.ts";
import { type Access, announce, checkToken } from "../mesh/client/discovery.ts";
import { newSecret } from "../mesh/nats/topology.ts";
import type { NatsSecurity } from "../mesh/protocol/machine.ts";
import { type Address, dialable, formatAddress, isLoopback } from "../mesh/system/address.ts";
import { claimFolder } from "../mesh/system/data-folder.ts";
import { withUndo } from "../mesh/system/undo-stack.ts";
import { jaegerOfEnvironment } from "../mesh/telemetry/jaeger.ts";
import { openPort } from "./http/listener.ts";
import { type HubOptions, startHub } from "./hub/embedded.ts";
import { existingHub } from "./hub/provider.ts";
import { LeaderElection } from "./leader-election.ts";
import { loadCertificates, type TlsFiles } from "./security/certificates.ts";
import { Prover } from "./security/credentials.ts";

export interface CoordinatorOptions {
  listen: Address;
  dataDir: string;
  token?: string;
  /** A token that machines may join with, besides the one that the coordinator issues. */
  joinToken?: string;
  /** The user's certificate. Without one, a coordinator that listens beyond loopback makes its own. */
  tls?: TlsFiles;
  hubPorts?: HubOptions["ports"];
  /** The client URLs of an existing NATS cluster, and its leaf URLs, each separated by commas. */
  nats?: string;
  natsLeaf?: string;
  natsSecurity?: NatsSecurity;
  /** How many copies of the state that cluster keeps. The default is three, if it has that many servers. */
  replicas?: number;
  /** Whether the built-in hub syncs every write to its disk. */
  sync?: boolean;
  /** How long a machine may be silent before it counts as lost. */
  machineTimeoutMs?: number;
  /** Whether the coordinator serves a single `headrace run`. */
  private?: boolean;
  log(line: string): void;
}

export interface RunningCoordinator {
  access: Access;
  /** Where the token is kept, if the coordinator made it. */
  tokenFile?: string;
  close(): Promise<void>;
  /** Rejects if the coordinator cannot go on. */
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
  if (!options.nats && options.natsSecurity)
    throw new HeadraceError(
      "invalid",
      "Credentials and certificates for NATS need a cluster, which --nats names.",
    );
  const jaeger = jaegerOfEnvironment();
  const folder = resolve(options.dataDir);
  return withUndo(async (undo) => {
    undo.push(claimFolder(folder, "coordinator"));
    const tokenFile = options.token ? undefined : join(folder, "token");
    const token = checkToken(options.token || keptToken(tokenFile as string));
    const tokens = { admin: token, join: options.joinToken && checkToken(options.joinToken) };
    if (tokens.join === token)
      throw new HeadraceError("invalid", "The token for joining must not be the admin's.");
    const secure = options.tls !== undefined || !(isLoopback(listen.host) || tlsIsOff());
    const certificates = secure ? await loadCertificates(folder, [listen.host], options.tls) : undefined;
    // The port is taken first, so that a busy one is found before anything else starts. Early requests wait.
    const server = await openPort(listen, certificates?.api);
    undo.push(server.close);

    const hubProvider = options.nats
      ? existingHub(options.nats, options.natsLeaf, options.natsSecurity)
      : await startHub(folder, listen.host, log, {
          sync: options.sync,
          certificates,
          ports: options.hubPorts,
        });
    undo.push(hubProvider.close);
    const uploadFolder = join(folder, "hub-uploads");
    rmSync(uploadFolder, { recursive: true, force: true });
    mkdirSync(uploadFolder, { mode: 0o700 });
    const port = server.number;
    const leaderElection = await LeaderElection.open({
      hubProvider,
      tokens,
      secure,
      authority: certificates?.usersOwn ? certificates.authority : undefined,
      prover: new Prover(tokens, server.fingerprint),
      name: `on ${hostname()}, port ${port}`,
      replicas: options.replicas,
      uploadFolder,
      machineTimeoutMs,
      jaeger,
      log,
    });
    undo.push(() => leaderElection.close());
    server.open(
      getRequestListener((request, env) => leaderElection.api.fetch(request, env), {
        overrideGlobalObjects: false,
      }),
    );
    undo.push(server.close);

    const access = { address: formatAddress({ host: dialable(listen.host), port }), token };
    undo.push(announceIfPossible(access, options));
    return { access, tokenFile, close: undo.close, failed: leaderElection.failed };
  });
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
