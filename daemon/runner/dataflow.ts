/**
 * Runs this machine's part of one dataflow: the replicas assigned here, through their restarts and the dataflow's
 * changes.
 */
import { utimes } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../graph/errors.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import { isStrict } from "../../graph/isolation.ts";
import { edgeSpecsOf } from "../../mesh/edge/specs.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import type { EdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { Assignment, Attempt, DesiredReplica, ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { Setup, Tap } from "../../mesh/protocol/node.ts";
import { emptyReadings } from "../../mesh/protocol/readings.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { Launcher } from "../confinement/launcher.ts";
import { Sandbox } from "../confinement/sandbox.ts";
import type { DaemonContext } from "../context.ts";
import { LogWriter } from "../logs/log-files.ts";
import { BuildEnvironment } from "../prepare/build-environment.ts";
import { Workspace } from "../prepare/workspace.ts";
import { DataflowTracing } from "../tracing/dataflow-tracing.ts";
import { Preloads } from "./preloads.ts";
import { ReplicaRunner } from "./replica.ts";
import { ReplicaOutput } from "./replica-output.ts";

const REFETCH_MS = 1000;

const replicaKey = ({ node, replica }: Attempt): string => `${replica}/${node}`;
const attemptKey = (attempt: Attempt): string => `${attempt.epoch}/${replicaKey(attempt)}`;

interface LocalReplica {
  order: DesiredReplica;
  replica: ReplicaRunner;
  workspace: Workspace;
  buildEnvironment: BuildEnvironment;
}

export class DataflowRunner {
  readonly preloads: Preloads<LocalReplica>;
  readonly tracing: DataflowTracing;
  readonly #context: DaemonContext;
  readonly #replicas = new Map<string, LocalReplica>();
  readonly #graphs = new Map<string, Graph | "fetching">();
  readonly #workspaces = new Map<string, Workspace>();
  readonly #writers = new Map<string, LogWriter>();
  readonly #taps = new Set<Tap & { node: string }>();
  readonly #cancel = new AbortController();
  readonly #sandbox: Sandbox;
  #buildEnvironment: BuildEnvironment | undefined;
  #assignment: Assignment;
  #specs: { key: string; edges: EdgeSpec[] } | undefined;
  /** Why a graph could not be fetched. */
  #failure: string | undefined;
  /** Preparations run one after another, since they share folders. */
  #work: Promise<void> = Promise.resolve();
  /** Whether the daemon is shutting down. */
  #departing = false;

  constructor(context: DaemonContext, assignment: Assignment) {
    this.#context = context;
    this.#assignment = assignment;
    this.preloads = new Preloads(context.nodeSocket, context.changed);
    this.tracing = new DataflowTracing(assignment.id, context.mesh.link, context.telemetry);
    this.#sandbox = new Sandbox(context.surroundings, join(context.workFolder, `${assignment.id}-sandbox`));
    this.follow();
  }

  /** Makes the replicas match the assignment. It may be called any number of times. */
  follow(assignment = this.#assignment): void {
    this.#assignment = assignment;
    const { started, stop, lives: attempts, sent, failures, replicas } = assignment;
    const wanted = new Map(replicas.map((order) => [attemptKey(order), order]));
    for (const [key, { replica }] of this.#replicas) if (!wanted.has(key)) replica.kill();
    if (stop) this.#cancel.abort();
    const preloads = stop || this.#departing ? [] : (assignment.preloads ?? []);
    const orders = [...replicas, ...preloads];
    this.preloads.keepOnly(stop ? [] : orders);
    if (orders.length === 0 || !this.#haveGraphs([assignment.graph, ...orders.map(({ graph }) => graph)]))
      return;

    const fresh: LocalReplica[] = [];
    for (const order of replicas.filter((order) => !this.#replicas.has(attemptKey(order)))) {
      const loaded = this.preloads.promote(order);
      const local = loaded ?? this.#create(order);
      if (!loaded) fresh.push(local);
      this.#add(local);
    }
    fresh.push(...this.preloads.follow(preloads, (order) => this.#create(order)));
    if (fresh.length > 0) this.#work = this.#work.then(() => this.#start(fresh));
    for (const [key, { replica }] of this.#replicas) {
      const order = wanted.get(key);
      if (!order) continue;
      const { id, restart } = replica.node;
      const taps = [...this.#taps.values()].filter((tap) => tap.node === id);
      const suspend = order.suspend ?? (this.#departing && restart ? "now" : undefined);
      const edges = this.#outgoing(replica.setup);
      replica.follow({
        started,
        stop: order.stop ?? stop,
        failures,
        overrides: order.overrides,
        lives: attempts,
        sent,
        edges,
        suspend,
        letters: order.letters,
        taps,
        watched: this.#watched(replica.node),
        clockOffset: this.#context.clock.offset,
      });
    }
  }

  /** Tells the replicas whose outputs have gained their first subscriber, or lost their last. */
  followInterest(): void {
    for (const replica of this.replicas) replica.followWatched(this.#watched(replica.node));
  }

  reports(): ReplicaReport[] {
    const { id, replicas } = this.#assignment;
    const reports = [...this.#replicas.values()].map(({ replica }) => replica.report());
    // The coordinator would start the next attempt here, where it cannot run.
    if (this.#departing)
      return reports.map((report) =>
        report.outcome === "suspended" ? { ...report, state: "running" } : report,
      );
    if (this.#failure === undefined) return reports;
    const failed = {
      state: "failed",
      pid: null,
      detail: this.#failure,
      responsiveMs: 0,
      readings: emptyReadings(),
    } as const;
    const unborn = replicas.filter((order) => !this.#replicas.has(attemptKey(order)));
    return [
      ...reports,
      ...unborn.map(({ node, replica, epoch }) => ({ dataflow: id, node, replica, epoch, ...failed })),
    ];
  }

  replicasOf(node: string): ReplicaRunner[] {
    return this.replicas.filter((replica) => replica.node.id === node);
  }

  /** Has the node's replicas here send an output to a tap, until the returned function is called. */
  addTap(tap: Tap & { node: string }): () => void {
    this.#taps.add(tap);
    this.follow();
    return () => this.#taps.delete(tap) && this.follow();
  }

  /** Has the replicas that will be restarted elsewhere hand over their work. Resolves once they have. */
  async shutDown(): Promise<void> {
    this.#departing = true;
    this.follow();
    await Promise.all(this.replicas.filter(({ node }) => node.restart).map((replica) => replica.ended));
  }

  /** Stops the replicas in steps, and resolves once they have ended and their spans are exported. */
  async stop(graceMs: number): Promise<void> {
    // A replica that goes on elsewhere must not run to its end here, nor tell others that the dataflow is stopping.
    if (this.#departing) for (const replica of this.replicas) if (replica.node.restart) replica.kill();
    const replicas = this.#assignment.replicas.map(({ stop: _, ...order }) => order);
    this.follow({ ...this.#assignment, replicas, stop: { graceMs, failed: true } });
    await Promise.all(this.replicas.map((replica) => replica.ended));
    void this.#work.then(() => this.#buildEnvironment?.release());
    await this.tracing.close();
  }

  /** For a dataflow that has ended: kills what is left, and removes this machine's copies of the folder. */
  async dispose(): Promise<void> {
    this.follow({ ...this.#assignment, replicas: [], preloads: [] });
    await this.stop(0);
    await this.#work;
    await this.#context.memory?.remove(this.#assignment.id);
    for (const workspace of this.#workspaces.values()) await workspace.remove();
    await this.#sandbox.remove();
    // The age of its logs counts from now, however long it has been silent.
    await utimes(join(this.#context.logFolder, this.#assignment.id), new Date(), new Date()).catch(() => {});
  }

  /** The latest graph, once it has been fetched. */
  get graph(): Graph | undefined {
    const graph = this.#graphs.get(this.#assignment.graph);
    return graph === "fetching" ? undefined : graph;
  }

  /** The digests of the bundles and the downloads that its replicas here use. */
  get digests(): string[] {
    const { replicas, preloads = [] } = this.#assignment;
    const bundles = [...replicas, ...preloads].flatMap(({ code }) => ("bundle" in code ? code.bundle : []));
    const files = this.replicas.flatMap(({ node: { program, operators = [] } }) => [
      ...operators,
      ...(program.kind === "path" ? [program] : []),
    ]);
    return [...bundles, ...files.flatMap(({ sha256 }) => sha256 ?? [])];
  }

  get replicas(): ReplicaRunner[] {
    return [...this.#replicas.values()].map(({ replica }) => replica);
  }

  /** Fetches those that are missing, and follows the assignment again when each has come. */
  #haveGraphs(digests: string[]): boolean {
    for (const digest of this.#graphs.keys()) if (!digests.includes(digest)) this.#graphs.delete(digest);
    for (const digest of digests) {
      if (this.#graphs.has(digest)) continue;
      this.#graphs.set(digest, "fetching");
      this.#context.code.graph(digest).then(
        (graph) => {
          this.#graphs.set(digest, graph);
          this.#failure = undefined;
          this.follow();
        },
        (error) => {
          this.#graphs.delete(digest);
          this.#failure = `machine "${this.#context.machine}" could not fetch the graph: ${messageOf(error)}`;
          this.#context.changed();
          // Without the graph, the replicas here can be told nothing, not even to stop.
          if (this.#assignment.stop) for (const replica of this.replicas) replica.kill();
          else setTimeout(() => this.follow(), REFETCH_MS).unref();
        },
      );
    }
    return digests.every((digest) => this.#graphs.get(digest) !== "fetching");
  }

  /** An attempt's inputs never change, but its consumers do. Edges within the node stay as they were when it began. */
  #outgoing({ node, edges: own }: Pick<Setup, "node" | "edges">): EdgeSpec[] {
    const { graph, generations, retired } = this.#assignment;
    const key = JSON.stringify([graph, generations]);
    if (this.#specs?.key !== key) {
      const generationOf = (id: string): number =>
        generations.find((entry) => entry.node === id)?.generation ?? 0;
      this.#specs = { key, edges: edgeSpecsOf(this.#graphs.get(graph) as Graph, generationOf) };
    }
    const outward = [...this.#specs.edges, ...retired].filter(
      ({ from, to }) => from.node === node.id && to.node !== node.id,
    );
    return [...own.filter(({ from, to }) => from.node === node.id && to.node === node.id), ...outward];
  }

  #watched({ id, outputs }: GraphNode): string[] {
    const { interest } = this.#context.nats;
    return outputs.filter((output) => interest.has(subjects.output(this.#assignment.id, id, output)));
  }

  /** Takes on an attempt, in the place of its replica's earlier ones that have ended. */
  #add(local: LocalReplica): void {
    for (const [key, earlier] of this.#replicas) {
      if (replicaKey(earlier.order) === replicaKey(local.order) && hasEnded(earlier.replica.state))
        this.#replicas.delete(key);
    }
    this.#replicas.set(attemptKey(local.order), local);
  }

  #create(order: DesiredReplica): LocalReplica {
    const { id, name } = this.#assignment;
    const { machine, nats, logFolder, confinement, surroundings } = this.#context;
    const { replica: index, epoch, since, parents, generation } = order;
    const graph = this.#graphs.get(order.graph) as Graph;
    this.#buildEnvironment ??= new BuildEnvironment(
      this.#context,
      { id, name, ...order.code },
      confinement.strict || isStrict(graph),
    );
    const buildEnvironment = this.#buildEnvironment;
    const node = buildEnvironment.locate(
      graph.nodes.find((candidate) => candidate.id === order.node) as GraphNode,
    );
    const workspace =
      this.#workspaces.get(JSON.stringify(order.code)) ?? new Workspace(this.#context, id, order.code);
    this.#workspaces.set(JSON.stringify(order.code), workspace);

    // A dynamic node is not the daemon's to start, and so cannot be confined.
    const confined =
      (confinement.strict || node.deploy.isolation === "strict") && node.program.kind !== "dynamic";
    const { params, inputs, replicas, operators, deadlineMs, restart, durable } = node;
    const outputs = node.outputs.filter(
      (output) => output !== node.sendStdoutAs && output !== node.sendLogsAs,
    );
    const described = {
      id: node.id,
      params,
      inputs,
      outputs,
      replicas,
      operators,
      deadlineMs,
      restart,
      durable,
      healthCheckMs: node.healthCheckMs,
    };
    const incoming = edgeSpecsOf(graph, () => generation).filter(({ to }) => to.node === node.id);
    const outward = this.#outgoing({ node: described, edges: [] });
    const setup: Setup = {
      dataflow: { id, name },
      machine,
      node: described,
      overrides: order.overrides,
      folder: workspace.folder,
      plugins: graph.plugins,
      replica: index,
      epoch,
      since,
      parents,
      edges: [...incoming, ...outward],
      exitWhenNodesFinish: graph.exitWhenNodesFinish,
      nats: {
        ...nats.targetFor(id),
        path: confined && node.network !== "all" ? surroundings.natsSocket : undefined,
      },
      // A confined node could change a segment under the proxies that map it in the daemon's own process.
      memory: confined ? undefined : this.#context.memory?.placeIn(id),
      // It could also put a link to any other socket in the place of its own, and so have a proxy write there.
      links: confined ? undefined : this.#context.nodeSocket.newLinkPlace(),
      telemetry: {},
    };
    const writer = this.#writers.get(replicaKey(order)) ?? new LogWriter(join(logFolder, id), node.id, index);
    this.#writers.set(replicaKey(order), writer);
    const replicaOutput = new ReplicaOutput(
      this.#context,
      id,
      { dataflow: name, node: node.id, replica: index, machine },
      writer,
      node,
      this.tracing,
    );

    const context = { ...this.#context, env: buildEnvironment.environmentFor(graph) };
    const access = () => ({
      sandbox: this.#sandbox,
      folder: workspace.folder,
      cache: buildEnvironment.confinedCache,
      provided: () => buildEnvironment.folders,
    });
    const launcher = new Launcher(confinement, node, confined ? access() : undefined);
    return {
      order,
      workspace,
      buildEnvironment,
      replica: new ReplicaRunner(context, node, setup, order.gpus, replicaOutput, launcher),
    };
  }

  /** Every build comes before any launch, since one node's build may make another's program. */
  async #start(residents: LocalReplica[]): Promise<void> {
    const { signal } = this.#cancel;
    await this.#context.nats.settled;
    if (residents.some(({ replica }) => replica.launcher.confines)) await this.#sandbox.admitPython();
    const attempt = async (
      undone: string | undefined,
      step: (local: LocalReplica) => unknown,
    ): Promise<void> => {
      for (const local of residents) {
        const { node } = local.replica;
        try {
          if (!signal.aborted && !local.replica.ending) await step(local);
        } catch (error) {
          const prefix = undone
            ? `node "${node.id}" could not be ${undone} on machine "${this.#context.machine}": `
            : "";
          if (!signal.aborted) local.replica.end("failed", prefix + messageOf(error));
        }
      }
    };
    const resolved = new Map<string, GraphNode>();
    await attempt("built", async ({ replica, workspace, buildEnvironment }) => {
      await workspace.prepare(replica, buildEnvironment, signal);
      // It now only waits for the builds of others, and should not be named as the slow one.
      replica.enter("pending");
    });
    await attempt("loaded", async ({ replica, workspace }) => {
      if (!resolved.has(replica.node.id))
        resolved.set(replica.node.id, await workspace.resolve(replica, signal));
    });
    await attempt(undefined, ({ replica, workspace }) =>
      replica.launch(workspace.folder, resolved.get(replica.node.id)),
    );
    await this.#removeUnused();
  }

  async #removeUnused(): Promise<void> {
    const used = new Set(
      [...this.#replicas.values(), ...this.preloads.all].map(({ workspace }) => workspace),
    );
    for (const [key, workspace] of this.#workspaces) {
      if (!used.has(workspace) && this.#workspaces.delete(key)) await workspace.remove().catch(() => {});
    }
  }
}
