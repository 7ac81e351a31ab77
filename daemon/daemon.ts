/** One machine's daemon. It joins the cluster, and with each heartbeat makes what it runs match its desired state. */

import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { dirname, join as joinPath, resolve } from "node:path";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import type { Isolation } from "../graph/graph.ts";
import { SECRET_PREFIX } from "../graph/text/variables.ts";
import type { Access } from "../mesh/client/discovery.ts";
import { Dispatcher } from "../mesh/edge/dispatcher.ts";
import { Loopback } from "../mesh/edge/loopback.ts";
import { packageVersion } from "../mesh/package.ts";
import { DEFAULT_GRACE_MS } from "../mesh/protocol/api.ts";
import type { Call } from "../mesh/protocol/call.ts";
import { examineCall } from "../mesh/protocol/inspect/doctor.ts";
import { topicCalls } from "../mesh/protocol/inspect/topics.ts";
import { traceCalls } from "../mesh/protocol/inspect/traces.ts";
import type { LogEntry } from "../mesh/protocol/logs.ts";
import {
  coordinatorCalls,
  daemonCalls,
  FEATURES,
  HEARTBEAT_MS,
  type Machine,
  machineIdSchema,
  PROTOCOL,
} from "../mesh/protocol/machine.ts";
import { subjects } from "../mesh/protocol/subjects.ts";
import { Clock, monotonic } from "../mesh/system/clock.ts";
import { claimFolder } from "../mesh/system/data-folder.ts";
import { withUndo } from "../mesh/system/undo-stack.ts";
import { telemetryVariables } from "../mesh/telemetry/variables.ts";
import { ClockSync } from "./cluster/clock-sync.ts";
import { CodeStore } from "./cluster/code-store.ts";
import { Diagnostics } from "./cluster/diagnostics.ts";
import { HubStorage } from "./cluster/hub-storage.ts";
import { type Advertised, JoinClient, type Membership } from "./cluster/join.ts";
import { KeepAlive } from "./cluster/keep-alive.ts";
import { LocalBroker } from "./cluster/local-broker.ts";
import { detectConfinement, featuresOf, shortcomingsOf } from "./confinement/confinement.ts";
import { openNatsRelay } from "./confinement/nats-relay.ts";
import type { DaemonContext } from "./context.ts";
import { detectOffer, type Overrides } from "./host/offer.ts";
import { Secrets } from "./host/secrets.ts";
import { MemoryFolder } from "./host/shared-memory.ts";
import { withOwnCommand } from "./launch/own-command.ts";
import { activated } from "./launch/python.ts";
import { readLogs } from "./logs/log-files.ts";
import { feedEntryOf } from "./logs/log-messages.ts";
import { serveDeadLetters } from "./node-rpc/dead-letters.ts";
import { NodeSocket } from "./node-rpc/node-socket.ts";
import { RpcRouter } from "./node-rpc/rpc-router.ts";
import { serveStore } from "./node-rpc/store.ts";
import { DataflowManager } from "./runner/dataflow-manager.ts";
import { Topics } from "./taps/topics.ts";
import { Telemetry } from "./tracing/telemetry.ts";
import { TraceStore } from "./tracing/traces.ts";

export interface DaemonOptions extends Overrides {
  machine: string;
  dataDir: string;
  /** Called each time that it tries to join. */
  access(ownToken: string | undefined): Access;
  /** The default is the address that leads to the coordinator. */
  advertise?: Advertised;
  /** With `strict`, every node and build is confined. */
  isolation?: Isolation;
  /** Folders that confined nodes must never see, besides the daemon's own. */
  hidden?: string[];
  log(line: string): void;
  onNodeLog?(entry: LogEntry): void;
  onAwaited?: DaemonContext["onAwaited"];
  /** The coordinator runs on the same thread, so whatever delays a heartbeat delays its checks too. */
  besideCoordinator?: boolean;
  /** Gives up waiting for the coordinator. */
  signal?: AbortSignal;
}

export interface RunningDaemon {
  close(): Promise<void>;
  /** Rejects if the cluster no longer accepts this daemon. */
  failed: Promise<never>;
}

const ANSWER_TIMEOUT_MS = 3000;
/** The variables that a daemon has, and that its nodes must not inherit. */
const PRIVATE_VARIABLES = [
  "HEADRACE_TOKEN",
  "HEADRACE_JOIN_TOKEN",
  "HEADRACE_NATS",
  "HEADRACE_NATS_LEAF",
  "HEADRACE_SOCKET",
  "HEADRACE_SECRET",
];

/** Resolves once the machine is registered. */
export async function startDaemon(options: DaemonOptions): Promise<RunningDaemon> {
  const problem = machineIdSchema.safeParse(options.machine).error?.issues[0];
  if (problem) throw new HeadraceError("invalid", problem.message);
  const folder = resolve(options.dataDir);
  return withUndo(async (undo) => {
    undo.push(claimFolder(folder, "daemon"));
    const session = randomBytes(6).toString("hex");
    const offer = await detectOffer(options);
    const { advertise, log } = options;
    const confinement = await detectConfinement(options.isolation);
    // A private cluster's user hears of these only if the dataflow needs what is missing.
    if (!options.besideCoordinator) for (const sentence of shortcomingsOf(confinement)) log(sentence);
    const joinClient = new JoinClient(folder, options);
    const membership = await joinClient.join(options.signal ?? new AbortController().signal);
    undo.push(() => membership.hub.close());
    if (membership.relayed)
      log("Other machines cannot dial this one, so the hub relays its data. See --advertise.");
    const port = typeof advertise === "object" ? advertise.port : undefined;
    const mesh = await LocalBroker.start(
      { folder: joinPath(folder, "mesh"), name: `machine-${session}`, port, log },
      membership,
    );
    undo.push(() => mesh.close());
    const nodeSocket = await NodeSocket.open();
    undo.push(() => nodeSocket.close());
    const natsSocket = joinPath(dirname(nodeSocket.path), "nats");
    undo.push(await openNatsRelay(natsSocket, () => mesh.targetFor()));
    const surroundings = {
      dataFolder: folder,
      hidden: options.hidden ?? [],
      env: process.env,
      gatewaySocket: nodeSocket.path,
      natsSocket,
    };
    const memory = await MemoryFolder.open(options.log);
    undo.push(() => memory?.close());
    // Node looks upwards for a package.json. A project that happens to hold the data folder must not count.
    await writeFile(joinPath(folder, "package.json"), "{}\n", { flag: "wx" }).catch(() => {});

    const id = options.machine;
    const machine = {
      id,
      session,
      version: packageVersion(),
      features: [...FEATURES, ...featuresOf(confinement)],
      ...offer,
      route: mesh.route,
    };
    const keepAlive = options.besideCoordinator
      ? undefined
      : new KeepAlive({ machine: id, session, link: mesh.targetFor() }, log);
    undo.push(() => keepAlive?.close());
    const daemon = new Daemon(options, folder, machine, joinClient, membership, mesh, keepAlive, {
      nodeSocket,
      memory,
      confinement,
      surroundings,
    });
    await daemon.register();
    undo.push(() => daemon.leave());
    return { close: undo.close, failed: daemon.run() };
  });
}

class Daemon {
  readonly #options: DaemonOptions;
  readonly #machine: Machine;
  readonly #joinClient: JoinClient;
  readonly #mesh: LocalBroker;
  readonly #keepAlive: KeepAlive | undefined;
  readonly #context: DaemonContext;
  readonly #dataflows: DataflowManager;
  readonly #topics: Topics;
  readonly #diagnostics: Diagnostics;
  readonly #sync = new ClockSync();
  readonly #left = new AbortController();
  #membership: Membership;
  #revision = "";
  #complaint = "";
  #leaving = false;
  #hurried = false;
  #wake: () => void = () => {};

  constructor(
    options: DaemonOptions,
    folder: string,
    machine: Machine,
    joinClient: JoinClient,
    membership: Membership,
    mesh: LocalBroker,
    keepAlive: KeepAlive | undefined,
    offers: Pick<DaemonContext, "nodeSocket" | "memory" | "confinement" | "surroundings">,
  ) {
    this.#options = options;
    this.#machine = machine;
    this.#joinClient = joinClient;
    this.#membership = membership;
    this.#mesh = mesh;
    this.#keepAlive = keepAlive;
    const clock = new Clock();
    // Nodes read the same subjects, and they count what is malformed there.
    const site = {
      link: mesh.link,
      dispatcher: new Dispatcher(mesh.link),
      loopback: new Loopback(),
      clock,
      malformed: () => {},
    };
    const inherited = Object.entries(process.env).filter(
      ([name]) => !PRIVATE_VARIABLES.includes(name) && !name.startsWith(SECRET_PREFIX),
    );
    this.#context = {
      machine: machine.id,
      workFolder: joinPath(folder, "dataflows"),
      logFolder: joinPath(folder, "node-logs"),
      env: withOwnCommand(activated(Object.fromEntries(inherited)), folder),
      secrets: new Secrets(process.env, folder),
      nats: mesh,
      clock,
      mesh: site,
      traces: new TraceStore(),
      ...offers,
      rpc: new RpcRouter(),
      storage: new HubStorage(() => this.#membership.connect()),
      code: new CodeStore(joinPath(folder, "bundles"), () => this.#membership.connect()),
      telemetry: new Telemetry(),
      changed: this.#hurry,
      log: options.log,
      onNodeLog: options.onNodeLog,
      onAwaited: options.onAwaited,
    };
    serveStore(this.#context.rpc, this.#context.storage);
    serveDeadLetters(this.#context.rpc, this.#context.storage);
    this.#context.rpc.serve("ledgerRead", (request, { replica }) => replica.ledger.read(request));
    this.#context.rpc.serve("ledgerAppend", (request, { replica }) => replica.ledger.append(request));
    this.#dataflows = new DataflowManager(this.#context);
    this.#context.rpc.serve("graph", (_, { replica }) => {
      const graph = this.#dataflows.dataflow(replica.setup.dataflow.id)?.graph;
      if (graph) return graph;
      throw new HeadraceError(
        "unreachable",
        "The graph has just been changed, and is being fetched. Ask again.",
      );
    });
    this.#context.rpc.serve("logFeed", async (request, { replica }) => {
      const { logFeed } = coordinatorCalls;
      const query = { ...request, dataflow: replica.setup.dataflow.id, node: replica.node.id };
      const page = await this.#membership.hub.call(subjects.coordinator(logFeed.name), logFeed, query);
      return { ...page, entries: page.entries.map(feedEntryOf) };
    });
    this.#topics = new Topics(this.#context, this.#dataflows);
    this.#diagnostics = new Diagnostics(machine, folder, mesh.link);
    this.#serve();
  }

  /** The first heartbeat. A coordinator that has gone since the join is waited for, as it is at any other time. */
  async register(): Promise<void> {
    const { signal = this.#left.signal } = this.#options;
    for (;;) {
      try {
        return await this.#heartbeat();
      } catch (error) {
        await this.#membership.hub.close();
        if (!(error instanceof HeadraceError) || error.code !== "unreachable") throw error;
        await this.#rejoin(signal);
        signal.throwIfAborted();
      }
    }
  }

  run(): Promise<never> {
    const failed = new Promise<never>((_, reject) => {
      this.#loop().catch((error) => this.#left.signal.aborted || reject(error));
    });
    failed.catch(() => {});
    return failed;
  }

  async #heartbeat(timeoutMs?: number): Promise<void> {
    const { heartbeat } = coordinatorCalls;
    const request = {
      protocol: PROTOCOL,
      machine: this.#machine,
      revision: this.#revision,
      replicas: this.#dataflows.reports(),
      preloads: this.#dataflows.preloadReports(),
      leaving: this.#leaving,
      clockOffsetMs: Date.now() + 0.5 - this.#context.clock.now(),
    } as const;
    const sentAt = monotonic();
    // One lost heartbeat must not get the machine declared lost, so it is sent again.
    const answer = await this.#membership.hub.callWithRetry(
      subjects.coordinator(heartbeat.name),
      heartbeat,
      request,
      timeoutMs,
    );
    const { clock, telemetry } = this.#context;
    const offset = this.#sync.add({ sentAt, returnedAt: monotonic(), ...answer }, clock.offset);
    if (offset !== undefined) {
      clock.offset = offset;
      this.#dataflows.refresh();
    }
    if (!answer.orders || this.#leaving) return;
    this.#revision = answer.orders.revision;
    telemetry.inherited = answer.orders.telemetry;
    this.#mesh.follow(answer.orders).catch((error) => {
      // Clearing the revision makes the coordinator send the desired state again, which brings another try.
      this.#revision = "";
      this.#logFailure(`The routes to other machines cannot be changed: ${messageOf(error)}`);
    });
    this.#dataflows.follow(answer.orders);
  }

  /** Tells the coordinator that the daemon is leaving, stops the nodes, and reports their last counts. */
  async leave(): Promise<void> {
    await this.#dataflows.shutDown(DEFAULT_GRACE_MS);
    this.#leaving = true;
    this.#hurry();
    await this.#dataflows.close(DEFAULT_GRACE_MS);
    this.#topics.close();
    await this.#context.storage.close();
    this.#left.abort();
    this.#hurry();
    // If the coordinator cannot be told, it will notice the silence.
    await this.#heartbeat(1000).catch(() => {});
    await this.#membership.hub.close();
  }

  async #loop(): Promise<void> {
    const { signal } = this.#left;
    for (await this.#pause(); !signal.aborted; await this.#pause()) {
      try {
        await this.#heartbeat(ANSWER_TIMEOUT_MS);
      } catch (error) {
        if (signal.aborted || !(error instanceof HeadraceError)) throw error;
        if (error.code === "unreachable") await this.#rejoin(signal);
        // The coordinator's own trouble is no reason to end this machine's nodes.
        else if (error.code === "failed") this.#logFailure(`A heartbeat failed: ${error.message}`);
        else throw error;
      }
    }
  }

  #logFailure(line: string): void {
    if (line !== this.#complaint) this.#options.log(line);
    this.#complaint = line;
  }

  async #rejoin(signal: AbortSignal): Promise<void> {
    const { log } = this.#options;
    await this.#membership.hub.close();
    this.#membership = await this.#joinClient.join(signal);
    if (signal.aborted) return this.#membership.hub.close();
    this.#mesh.rejoin(this.#membership);
    this.#serve();
    log("Joined the coordinator again.");
  }

  #serve(): void {
    const { hub, hubUrls, hubOptions, leafUrls } = this.#membership;
    this.#keepAlive?.follow({ urls: hubUrls, options: hubOptions });
    const { logFolder, traces, telemetry, env, log } = this.#context;
    const serve = <Request, Answer>(
      call: Call<Request, Answer>,
      handle: (request: Request) => Answer | Promise<Answer>,
    ): void => hub.serve(subjects.daemon(this.#machine.session, call.name), call, handle);
    hub.onMalformed = (total) => log(`The daemon has ignored ${total} malformed messages.`);
    serve(daemonCalls.nudge, this.#hurry);
    serve(daemonCalls.logs, (query) => readLogs(joinPath(logFolder, query.dataflow), query));
    serve(daemonCalls.ticket, ({ dataflow, node }) => this.#dataflows.ticket(dataflow, node));
    serve(daemonCalls.checkParams, ({ dataflow, node, ...check }) =>
      this.#dataflows.checkParams(dataflow, node, check),
    );
    serve(examineCall, ({ peers }) =>
      this.#diagnostics.examine(peers, leafUrls, telemetryVariables({ ...telemetry.inherited, ...env })),
    );
    serve(traceCalls.outlines, ({ dataflow, edge }) => traces.outlines(dataflow, edge));
    serve(traceCalls.flush, ({ dataflow }) => this.#dataflows.flushSpans(dataflow));
    serve(traceCalls.find, ({ prefix }) => traces.find(prefix));
    serve(topicCalls.read, (request) => this.#topics.read(request));
    serve(topicCalls.untap, ({ tap }) => this.#topics.untap(tap));
    serve(topicCalls.publish, (request) => this.#topics.publish(request));
  }

  async #pause(): Promise<void> {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, this.#hurried ? 0 : HEARTBEAT_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
    this.#hurried = false;
  }

  readonly #hurry = (): null => {
    this.#hurried = true;
    this.#wake();
    return null;
  };
}
