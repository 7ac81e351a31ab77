/** The cluster's state: in memory for reading, and written to JetStream before any change can be seen. */

import { createHash, randomBytes } from "node:crypto";
import { parse } from "node:path";
import { Readable } from "node:stream";
import { json } from "node:stream/consumers";
import type { z } from "zod";
import { type Edge, edgesOf } from "../../graph/edges.ts";
import { HeadraceError } from "../../graph/errors.ts";
import { type Graph, graphSchema } from "../../graph/graph.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import type { Ledgers } from "../../mesh/hub/ledgers.ts";
import type { Records } from "../../mesh/hub/records.ts";
import type { Blobs } from "../../mesh/hub/storage.ts";
import { newSecret } from "../../mesh/nats/topology.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { BLOBS } from "../../mesh/protocol/machine.ts";
import { edgeKey, subjects, token } from "../../mesh/protocol/subjects.ts";
import { Mutex } from "../../mesh/system/mutex.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { attemptKey } from "../model/reading-history.ts";
import {
  type ClusterRecord,
  clusterRecordSchema,
  type DataflowRecord,
  dataflowRecordSchema,
  type MachineRecord,
  machineRecordSchema,
  RECORD_VERSION,
  type TotalsRecord,
  totalsRecordSchema,
} from "../model/records.ts";
import { candidatesOf } from "../placement/candidates.ts";
import type { Candidate } from "../placement/place.ts";
import { reconcile } from "../reconciler/reconcile.ts";
import type { ClusterSnapshot } from "../reconciler/snapshot.ts";

/** A crash loop must not fill the store, so the byte counts and latencies of older attempts are forgotten. */
const KEPT_ATTEMPTS = 64;

export class State {
  readonly machines = new Map<string, MachineRecord>();
  /** By id, oldest first. */
  readonly dataflows = new Map<string, Dataflow>();
  /** Each machine's clock offset, from its latest heartbeat. They are not stored. */
  readonly clockOffsets = new Map<string, number>();
  readonly blobs: Blobs;
  readonly ledgers: Ledgers;
  cluster: ClusterRecord = { version: RECORD_VERSION, secret: "", serials: [] };
  /** Differs after every change, and after a restart. */
  revision = "";
  readonly #records: Records;
  readonly #listeners = new Set<() => void>();
  readonly #storedTotals = new WeakSet<TotalsRecord>();
  readonly #mutex = new Mutex();

  private constructor(records: Records, blobs: Blobs, ledgers: Ledgers) {
    this.ledgers = ledgers;
    this.#records = records;
    this.blobs = blobs;
    this.#changed();
  }

  static async load(hub: Hub): Promise<State> {
    const state = new State(await hub.records("headrace-state"), await hub.blobs(BLOBS), await hub.ledgers());
    await state.ledgers.ensure(hub.replicas);
    const dataflows: DataflowRecord[] = [];
    const attempts: TotalsRecord[] = [];
    for (const [key, value] of await state.#records.all()) {
      if (key === "cluster") state.cluster = read(key, value, clusterRecordSchema);
      else if (key.startsWith("dataflow.")) dataflows.push(read(key, value, dataflowRecordSchema));
      else if (key.startsWith("totals.")) attempts.push(read(key, value, totalsRecordSchema));
      else if (key.startsWith("machine.")) {
        const record = read(key, value, machineRecordSchema);
        state.machines.set(record.machine.id, record);
      }
    }
    for (const record of dataflows.sort((a, b) => a.startedAt - b.startedAt)) {
      const graph = await json(await state.blobs.get(record.graph));
      state.#hold(record, read(`the graph of "${record.name}"`, graph, graphSchema));
    }
    for (const totals of attempts) {
      state.#storedTotals.add(totals);
      state.dataflows
        .get(totals.dataflow)
        ?.attempts.set(attemptKey(totals), { totals, samples: [], seenAt: 0 });
    }
    if (state.cluster.secret === "") await state.saveCluster({ ...state.cluster, secret: newSecret() });
    return state;
  }

  /** Why the hub refuses to store changes, while it does. */
  get refusal(): string | undefined {
    return this.#records.refusal;
  }

  /**
   * `listener` is called if the store may no longer match the state in memory. The state must then be loaded again.
   */
  onDoubt(listener: (cause: HeadraceError) => void): void {
    this.#records.onDoubt = listener;
  }

  /** Resolves if no other coordinator has taken over, and the hub takes writes. */
  confirm(): Promise<void> {
    return this.#records.confirm();
  }

  /** Removes what deleted records have left in the store. */
  compact(): Promise<void> {
    return this.#records.compact();
  }

  /** Runs a change under the state's lock, so that each change sees the result of the last. */
  exclusively<T>(change: () => Promise<T>): Promise<T> {
    return this.#mutex.run(change);
  }

  /** Returns a function that removes the listener. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Finds a dataflow by its id, or the newest one of that name. */
  find(wanted: string): Dataflow {
    const all = [...this.dataflows.values()];
    const found = this.dataflows.get(wanted) ?? all.findLast(({ record }) => record.name === wanted);
    if (found) return found;
    const names = new Set(all.map(({ record }) => record.name));
    // People often give the file's path, and its base name is the dataflow's default name.
    const base = parse(wanted).name;
    const advice = names.has(base)
      ? ` Did you mean "${base}"?`
      : didYouMean(wanted, names) || ' See "headrace list".';
    throw new HeadraceError("not-found", `There is no dataflow "${wanted}".${advice}`);
  }

  async saveMachine(record: MachineRecord): Promise<void> {
    await this.#records.put(`machine.${token(record.machine.id)}`, record);
    this.machines.set(record.machine.id, record);
    this.#changed();
  }

  async forgetMachine(id: string): Promise<void> {
    await this.#records.delete(`machine.${token(id)}`);
    this.machines.delete(id);
    this.#changed();
  }

  async saveCluster(record: ClusterRecord): Promise<void> {
    await this.#records.put("cluster", record);
    this.cluster = record;
    this.#changed();
  }

  /** Stores the graph as a blob, and returns its digest. */
  async storeGraph(graph: Graph): Promise<string> {
    const text = Buffer.from(JSON.stringify(graph));
    const digest = createHash("sha256").update(text).digest("hex");
    if (!(await this.blobs.has(digest))) await this.blobs.put(digest, Readable.from([text]));
    return digest;
  }

  async add(record: DataflowRecord, graph: Graph): Promise<Dataflow> {
    await this.#records.put(`dataflow.${record.id}`, record);
    const dataflow = this.#hold(record, graph);
    this.#changed();
    return dataflow;
  }

  /** Lists the machines with every replica on them, except the replicas of `except`. */
  candidates(except?: Dataflow): Candidate[] {
    return candidatesOf(
      this.machines,
      [...this.dataflows.values()].filter((other) => other !== except).map(({ record }) => record),
    );
  }

  snapshotOf(dataflow: Dataflow): ClusterSnapshot {
    let machines: Candidate[] | undefined;
    const lookUp = (): Candidate[] => {
      machines ??= this.candidates(dataflow);
      return machines;
    };
    return { graph: dataflow.graph, machines: lookUp, now: Date.now() };
  }

  /** Reconciles the changed record and stores it, unless the result is the record that the dataflow already has. */
  async save(dataflow: Dataflow, changed: DataflowRecord, graph = dataflow.graph): Promise<void> {
    const record = reconcile(changed, { ...this.snapshotOf(dataflow), graph });
    if (record === dataflow.record) return;
    await this.#saveTotals(dataflow, record);
    await this.#records.put(`dataflow.${record.id}`, record);
    Object.assign(dataflow, {
      record,
      graph,
      edges: graph === dataflow.graph ? dataflow.edges : edgesByKey(graph),
    });
    this.#changed();
  }

  /** Reconciles every dataflow. Call it when time has passed, or the machines have changed. */
  async reconcileAll(): Promise<void> {
    for (const dataflow of this.dataflows.values()) await this.save(dataflow, dataflow.record);
  }

  async forget({ record, attempts }: Dataflow): Promise<void> {
    for (const key of attempts.keys()) await this.#records.delete(`totals.${record.id}.${key}`);
    await this.ledgers.purge(subjects.ledgers(record.id));
    await this.#records.delete(`dataflow.${record.id}`);
    this.dataflows.delete(record.id);
    this.#changed();
  }

  /** Only the totals of ended attempts are stored: after a restart, daemons report the others again. */
  async #saveTotals({ attempts }: Dataflow, { id, replicas }: DataflowRecord): Promise<void> {
    const living = new Set(replicas.filter(({ state }) => !hasEnded(state)).map(attemptKey));
    const epochs = new Map(replicas.map(({ node, replica, epoch }) => [`${replica}/${node}`, epoch]));
    for (const [key, { totals }] of attempts) {
      if (totals.epoch < (epochs.get(`${totals.replica}/${totals.node}`) ?? 0) - KEPT_ATTEMPTS) {
        await this.#records.delete(`totals.${id}.${key}`);
        attempts.delete(key);
        continue;
      }
      if (living.has(key) || this.#storedTotals.has(totals)) continue;
      await this.#records.put(`totals.${id}.${key}`, totals);
      this.#storedTotals.add(totals);
    }
  }

  #hold(record: DataflowRecord, graph: Graph): Dataflow {
    const dataflow = { record, graph, edges: edgesByKey(graph), reports: new Map(), attempts: new Map() };
    this.dataflows.set(record.id, dataflow);
    return dataflow;
  }

  #changed(): void {
    this.revision = randomBytes(8).toString("hex");
    for (const listener of this.#listeners) listener();
  }
}

function edgesByKey(graph: Graph): Map<string, Edge> {
  return new Map(edgesOf(graph).map((edge) => [edgeKey(edge.to.node, edge.to.input.id), edge]));
}

function read<T>(place: string, value: unknown, schema: z.ZodType<T>): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [issue] = error.issues;
  throw new HeadraceError(
    "failed",
    `Cannot read the stored state (${place}: ${issue?.path.join(".")}: ${issue?.message}). ` +
      "If a newer release of Headrace wrote it, use that release. Nothing was changed.",
  );
}
