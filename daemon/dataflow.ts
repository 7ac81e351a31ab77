/** This machine's part of one dataflow: its copy of the folder, and the replicas assigned here. */
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../graph/errors.ts";
import type { Graph, GraphNode } from "../graph/graph.ts";
import type { Assignment, Life, ReplicaReport } from "../mesh/control/machine.ts";
import type { Setup, Tap } from "../mesh/control/node.ts";
import { emptyReadings } from "../mesh/edge/site.ts";
import { wiringsOf } from "../mesh/edge/wirings.ts";
import { installStep, runStep, type Step } from "./build.ts";
import { buildContextFor } from "./command.ts";
import { Journal } from "./journal.ts";
import { LogWriter } from "./logs.ts";
import { Replica } from "./replica.ts";
import { resolveNode } from "./resolve.ts";
import type { Workplace } from "./workplace.ts";

const lifeKey = ({ node, replica, epoch }: Life): string => `${replica}/${epoch}/${node}`;

export class LocalDataflow {
  readonly #place: Workplace;
  readonly #folder: string;
  readonly #replicas = new Map<string, Replica>();
  readonly #cancel = new AbortController();
  #assignment: Assignment;
  #graph: Graph | undefined;
  /** Why the graph could not be fetched. */
  #failure: string | undefined;
  /** Preparations run one after another, since they share the folder. */
  #work: Promise<void>;
  #unpacked = false;
  readonly #taps = new Set<Tap & { node: string }>();
  readonly #built = new Set<string>();
  /** Each node with its `path` resolved, by id. */
  readonly #resolved = new Map<string, GraphNode>();

  constructor(place: Workplace, assignment: Assignment) {
    this.#place = place;
    this.#assignment = assignment;
    const { code, id, graph } = assignment;
    this.#folder = "folder" in code ? code.folder : join(place.workFolder, id);
    this.#work = place.code.graph(graph).then(
      (fetched) => {
        this.#graph = fetched;
        this.follow(this.#assignment);
      },
      (error) => {
        this.#failure = `machine "${place.machine}" could not fetch the graph: ${messageOf(error)}`;
        place.changed();
      },
    );
  }

  /** Converges on the assignment. It may be called any number of times. */
  follow(assignment = this.#assignment): void {
    this.#assignment = assignment;
    if (!this.#graph) return;
    const wanted = new Map(assignment.replicas.map((life) => [lifeKey(life), life]));
    for (const [key, replica] of this.#replicas) if (!wanted.has(key)) replica.kill();
    const fresh = [...wanted].filter(([key]) => !this.#replicas.has(key)).map(([, life]) => life);
    if (fresh.length > 0) this.#add(this.#graph, fresh);

    const { started, stop, ended, sent } = assignment;
    const situation = { started, stop, ended, sent, clockOffset: this.#place.clock.offset };
    for (const replica of this.#replicas.values()) {
      replica.follow({
        ...situation,
        taps: [...this.#taps.values()].filter((tap) => tap.node === replica.node.id),
      });
    }
    if (stop) this.#cancel.abort();
  }

  reports(): ReplicaReport[] {
    if (this.#failure === undefined) return [...this.#replicas.values()].map((replica) => replica.report());
    const readings = emptyReadings();
    const failed = { state: "failed", pid: null, detail: this.#failure, responsiveMs: 0, readings } as const;
    return this.#assignment.replicas.map((life) => ({ ...life, dataflow: this.#assignment.id, ...failed }));
  }

  replicasOf(node: string): Replica[] {
    return [...this.#replicas.values()].filter((replica) => replica.node.id === node);
  }

  /** Has the node's replicas here send an output to a tap, until the returned function is called. */
  addTap(tap: Tap & { node: string }): () => void {
    this.#taps.add(tap);
    this.follow();
    return () => this.#taps.delete(tap) && this.follow();
  }

  /** Stops the replicas in steps, and resolves once they have ended. */
  async stop(graceMs: number): Promise<void> {
    this.follow({ ...this.#assignment, stop: { graceMs, failed: true } });
    await Promise.all([...this.#replicas.values()].map((replica) => replica.ended));
  }

  /** Kills what is left, and removes this machine's copy of the folder. */
  async dispose(): Promise<void> {
    this.follow({ ...this.#assignment, replicas: [] });
    await this.stop(0);
    await this.#work;
    if ("bundle" in this.#assignment.code) await rm(this.#folder, { recursive: true, force: true });
  }

  #add(graph: Graph, lives: Assignment["replicas"]): void {
    const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
    const wirings = wiringsOf(graph);
    const { id, name } = this.#assignment;
    const { machine, nats, logFolder } = this.#place;
    const added = lives.map((life) => {
      const node = nodes.get(life.node) as GraphNode;
      const setup: Setup = {
        dataflow: { id, name },
        machine,
        node: {
          id: node.id,
          params: node.params,
          inputs: node.inputs,
          replicas: node.replicas,
          operators: node.operators,
          deadlineMs: node.deadlineMs,
          outputs: node.outputs.filter((output) => output !== node.sendStdoutAs),
        },
        folder: this.#folder,
        plugins: graph.plugins,
        replica: life.replica,
        epoch: life.epoch,
        edges: wirings.filter(({ from, to }) => from.node === node.id || to.node === node.id),
        exitWhenNodesFinish: graph.exitWhenNodesFinish,
        nats,
        telemetry: {},
      };
      const writer = new LogWriter(join(logFolder, id), node.id, life.replica);
      const journal = new Journal(
        this.#place,
        id,
        { dataflow: name, node: node.id, replica: life.replica, machine },
        writer,
      );
      const replica = new Replica(this.#place, node, setup, life.gpus, journal);
      this.#replicas.set(lifeKey(life), replica);
      return replica;
    });
    this.#work = this.#work.then(() => this.#bringUp(added));
  }

  /** Every build comes before any launch, since one node's build may make another's program. */
  async #bringUp(replicas: Replica[]): Promise<void> {
    let current = replicas[0] as Replica;
    try {
      for (current of replicas) await this.#prepare(current).catch((error) => this.#blame(current, error));
      for (current of replicas)
        await this.#resolve(current).catch((error) => this.#blame(current, error, "loaded"));
      for (current of replicas)
        if (!this.#cancel.signal.aborted) current.launch(this.#folder, this.#resolved.get(current.node.id));
    } catch (error) {
      if (!this.#cancel.signal.aborted) current.end("failed", messageOf(error));
    }
  }

  #blame({ node }: Replica, error: unknown, undone = "built"): never {
    throw new Error(
      `node "${node.id}" could not be ${undone} on machine "${this.#place.machine}": ${messageOf(error)}`,
    );
  }

  #run(replica: Replica, step: Step): Promise<void> {
    replica.enter("building");
    return runStep(step, this.#cancel.signal, (lines) => replica.journal.lines("build", lines));
  }

  async #resolve(replica: Replica): Promise<void> {
    const { node, setup, environment } = replica;
    if (this.#resolved.has(node.id)) return;
    this.#resolved.set(
      node.id,
      await resolveNode(node, setup, environment, (step) => this.#run(replica, step)),
    );
  }

  async #prepare(replica: Replica): Promise<void> {
    const run = (step: Step): Promise<void> => this.#run(replica, step);
    const { code } = this.#assignment;
    if (!this.#unpacked) {
      if ("bundle" in code) await this.#place.code.unpack(code.bundle, this.#folder);
      const install = installStep(this.#folder, "folder" in code, this.#place.env);
      if (install) await run(install);
      this.#unpacked = true;
    }
    const { build, id } = replica.node;
    if (build === undefined || this.#built.has(id)) return;
    const context = buildContextFor(replica.node, this.#folder, replica.environment);
    await run({ title: "its build", program: "/bin/sh", args: ["-ec", build], ...context });
    this.#built.add(id);
  }
}
