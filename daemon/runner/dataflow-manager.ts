/** Makes the dataflows on this machine match the desired state, and cleans up the files that they leave. */
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { hasEnded, type Ticket } from "../../mesh/protocol/api.ts";
import type { DesiredState, PreloadReport, ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { ParamCheck } from "../../mesh/protocol/node.ts";
import type { DaemonContext } from "../context.ts";
import { UsageMeter } from "../host/usage.ts";
import { HOUSEKEEPING_MS, keepHouse, ownerOf } from "../prepare/housekeeping.ts";
import { DataflowRunner } from "./dataflow.ts";

const MEMORY_CHECK_MS = 500;

export class DataflowManager {
  readonly #context: DaemonContext;
  readonly #dataflows = new Map<string, DataflowRunner>();
  /** Those that have ended, and are being cleaned up. */
  readonly #ending = new Map<string, DataflowRunner>();
  readonly #chores = new Set<Promise<unknown>>();
  readonly #meter: UsageMeter;
  /** These checks have their own timer, since heartbeats stop while the coordinator is away. */
  readonly #memoryChecks = setInterval(() => this.#checkMemory(), MEMORY_CHECK_MS).unref();
  readonly #closed = new AbortController();
  /** It begins with the first desired state, since only that says what is in use. */
  #housekeeping: NodeJS.Timeout | undefined;
  #keep = new Set<string>();

  constructor(context: DaemonContext) {
    this.#context = context;
    this.#meter = new UsageMeter(context.log);
    context.nats.interest.onChange = () => {
      for (const dataflow of this.#dataflows.values()) dataflow.followInterest();
    };
  }

  follow({ assignments, keep }: DesiredState): void {
    if (this.#closed.signal.aborted) return;
    for (const [id, dataflow] of this.#dataflows) {
      if (assignments.some((assignment) => assignment.id === id)) continue;
      this.#dataflows.delete(id);
      this.#ending.set(id, dataflow);
      this.#inBackground(dataflow.dispose().finally(() => this.#ending.delete(id)));
    }
    for (const assignment of assignments) {
      const known = this.#dataflows.get(assignment.id);
      if (known) known.follow(assignment);
      else this.#dataflows.set(assignment.id, new DataflowRunner(this.#context, assignment));
    }
    const unchanged = keep.length === this.#keep.size && keep.every((name) => this.#keep.has(name));
    this.#keep = new Set(keep);
    if (!unchanged) this.#inBackground(this.#removeUnused());
    if (this.#housekeeping) return;
    this.#housekeeping = setInterval(() => this.#keepHouse(), HOUSEKEEPING_MS).unref();
    this.#keepHouse();
  }

  /** Tells the nodes of a new clock offset. */
  refresh(): void {
    for (const dataflow of this.#dataflows.values()) dataflow.follow();
  }

  reports(): ReplicaReport[] {
    const reports = [...this.#dataflows.values()].flatMap((dataflow) => dataflow.reports());
    const pidOf = ({ pid, state }: ReplicaReport): number[] => (pid === null || hasEnded(state) ? [] : [pid]);
    const usages = this.#meter.read(reports.flatMap(pidOf));
    return reports.map((report) => ({ ...report, usage: pidOf(report).map((pid) => usages.get(pid))[0] }));
  }

  preloadReports(): PreloadReport[] {
    return [...this.#dataflows.values()].flatMap(({ preloads }) => preloads.reports());
  }

  /** This machine's part of a dataflow that has not ended. */
  dataflow(id: string): DataflowRunner | undefined {
    return this.#dataflows.get(id);
  }

  /** For a dataflow that has ended, although this daemon may not have heard so yet. */
  async flushSpans(id: string): Promise<null> {
    await (this.#dataflows.get(id) ?? this.#ending.get(id))?.tracing.flush();
    return null;
  }

  ticket(dataflow: string, node: string): Ticket {
    const replica = this.#dataflows
      .get(dataflow)
      ?.replicasOf(node)
      .find(({ state }) => state === "waiting");
    if (replica) return replica.ticket;
    throw new HeadraceError(
      "conflict",
      `Node "${node}" is not waiting to be started: it may be running already.`,
    );
  }

  /** The replicas of a node run the same program, so one answers for all. */
  async checkParams(dataflow: string, node: string, check: ParamCheck): Promise<{ restart: boolean }> {
    const replica = this.#dataflows
      .get(dataflow)
      ?.replicasOf(node)
      .find(({ state, ending }) => state === "running" && !ending);
    if (replica) return { restart: await replica.checkParams(check) };
    throw new HeadraceError("conflict", `Node "${node}" is not running, so it cannot take a parameter.`);
  }

  /** The replicas that will be restarted elsewhere get this long to hand over their work. */
  async shutDown(limitMs: number): Promise<void> {
    const departed = Promise.all([...this.#dataflows.values()].map((dataflow) => dataflow.shutDown()));
    await Promise.race([departed, sleep(limitMs, undefined, { ref: false })]);
  }

  async close(graceMs: number): Promise<void> {
    this.#closed.abort();
    clearInterval(this.#housekeeping);
    const dataflows = [...this.#dataflows.values()];
    await Promise.all(dataflows.map((dataflow) => dataflow.stop(graceMs)));
    clearInterval(this.#memoryChecks);
    await Promise.all(this.#chores);
  }

  #checkMemory(): void {
    const replicas = [...this.#dataflows.values()].flatMap(({ replicas, preloads }) => [
      ...replicas,
      ...preloads.all.map(({ replica }) => replica),
    ]);
    const usages = this.#meter.read(replicas.flatMap(({ pid }) => pid ?? []));
    for (const replica of replicas) {
      const usage = replica.pid === undefined ? undefined : usages.get(replica.pid);
      if (usage) replica.checkMemory(usage.memory);
    }
  }

  async #removeUnused(): Promise<void> {
    this.#context.traces.keepOnly(this.#keep);
    this.#context.telemetry.keepOnly(this.#keep);
    for (const folder of [this.#context.logFolder, this.#context.workFolder, this.#context.code.folder]) {
      for (const name of await readdir(folder).catch(() => [])) {
        const ours = ownerOf(name);
        if (ours && !this.#keep.has(ours)) await rm(join(folder, name), { recursive: true, force: true });
      }
    }
  }

  #keepHouse(): void {
    const { logFolder, workFolder, code, log } = this.#context;
    const { signal } = this.#closed;
    const folders = { logs: logFolder, dataflows: workFolder, bundles: code.folder };
    const inUse = (): Set<string> =>
      new Set([...this.#dataflows].flatMap(([id, dataflow]) => [id, ...dataflow.digests]));
    this.#inBackground(
      keepHouse({ folders, inUse, log, signal }).catch((error) => {
        if (!signal.aborted) throw error;
      }),
    );
  }

  #inBackground(work: Promise<unknown>): void {
    const chore = work
      .catch((error) => this.#context.log(`Could not clean up: ${messageOf(error)}`))
      .finally(() => this.#chores.delete(chore));
    this.#chores.add(chore);
  }
}
