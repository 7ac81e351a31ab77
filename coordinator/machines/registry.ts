/**
 * The registry of machines: it answers their heartbeats, and acts when those stop.
 *
 * When a machine dies:
 * 1. `failure-detector.ts` decides that it is lost.
 * 2. `#lose` stores that, so that nothing more is placed on it.
 * 3. `afterLoss` (`reconciler/lifecycle.ts`) marks its replicas as failed.
 * 4. `reconciler/reconcile.ts` applies each node's restart policy, and finds its next attempt a machine.
 * 5. The new attempt has a higher epoch, so peers and the ledger refuse the old one if it was only cut off.
 */
import { HeadraceError } from "../../graph/errors.ts";
import { formatDuration } from "../../graph/text/quantities.ts";
import { type Hub, NoResponders } from "../../mesh/hub/hub.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import {
  coordinatorCalls,
  daemonCalls,
  type Heartbeat,
  type HeartbeatAnswer,
  type Machine,
} from "../../mesh/protocol/machine.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { Clock } from "../../mesh/system/clock.ts";
import { attemptKey, historyAfter } from "../model/reading-history.ts";
import { type MachineRecord, RECORD_VERSION } from "../model/records.ts";
import { brokenEdges, FAIL_START_AFTER_MS } from "../reconciler/broken-edges.ts";
import { countsAfter } from "../reconciler/counts.ts";
import { afterFailure, afterLoss, afterReports } from "../reconciler/lifecycle.ts";
import { mismatchedPorts } from "../reconciler/port-types.ts";
import { afterPreloadReports } from "../reconciler/preloading.ts";
import { desiredStateOf } from "../state/desired-state.ts";
import type { State } from "../state/state.ts";
import { FailureDetector, type Loss, type PeerFinding } from "./failure-detector.ts";

export const CHECK_MS = 250;
/** The extra time that daemons get to find a coordinator, or a hub, that has come back. */
const RECONNECT_GRACE_MS = 5000;
const PEERS_ASKED = 3;

export interface RegistryOptions {
  timeoutMs: number;
  telemetry: Record<string, string>;
  /** Throws unless this coordinator is still the active one. */
  checkActive(): void;
  log(line: string): void;
}

export class MachineRegistry {
  readonly #state: State;
  readonly #hub: Hub;
  readonly #options: RegistryOptions;
  readonly #clock = new Clock();
  /** One detector for each machine, by its id. */
  readonly #detectors = new Map<string, FailureDetector>();
  /** Whether the hub has yet to answer the round trip of an earlier check. */
  #awaitsHub = false;
  /** The machines that have been asked for an early heartbeat, and have not sent it yet. */
  readonly #nudged = new Set<string>();

  constructor(state: State, hub: Hub, options: RegistryOptions) {
    this.#state = state;
    this.#hub = hub;
    this.#options = options;
    const { heartbeat, keepAlive } = coordinatorCalls;
    hub.serve(subjects.coordinator(heartbeat.name), heartbeat, (request) => this.#onHeartbeat(request));
    state.onChange(() => this.#nudge());
    hub.serve(subjects.coordinator(keepAlive.name), keepAlive, ({ machine, session }) => {
      if (state.machines.get(machine)?.machine.session === session) this.#detectors.get(machine)?.keepAlive();
      return null;
    });
    this.#resetDetectors();
  }

  /** Call it every `CHECK_MS`. It never waits, so that a slow write of the state cannot delay the count. */
  countSilence(): void {
    if (this.#options.timeoutMs === Number.POSITIVE_INFINITY) return;
    if (!this.#hub.connected) this.#resetDetectors();
    if (!this.#hub.connected || this.#awaitsHub) return;
    this.#awaitsHub = true;
    void this.#hub
      .roundTrip()
      .catch(() => {})
      .then(() => {
        this.#awaitsHub = false;
      });
    for (const [id, detector] of this.#detectors) {
      const record = this.#state.machines.get(id);
      if (record && record.state !== "lost" && detector.advance(CHECK_MS))
        void this.#askPeers(record.machine).then((finding) => detector.found(finding));
    }
  }

  /** Call it every `CHECK_MS`. It marks lost machines, and reconciles every dataflow, since restart delays run out. */
  async check(): Promise<void> {
    const state = this.#state;
    for (const [id, detector] of this.#detectors) {
      if (!detector.loss || state.machines.get(id)?.state === "lost") continue;
      await state.exclusively(async () => {
        const [current, loss] = [state.machines.get(id), this.#detectors.get(id)?.loss];
        if (current && loss) await this.#lose(current, `was lost: ${describe(loss)}`);
      });
    }
    if (!this.#hub.connected) return;
    await state.exclusively(async () => {
      for (const id of this.#detectors.keys()) if (!state.machines.has(id)) this.#detectors.delete(id);
      for (const [id, record] of state.machines)
        if (record.state === "lost") await this.#endReplicas(id, "was lost");
      await state.reconcileAll();
    });
  }

  /** Removes a revoked machine. Call it within `State.exclusively`, once the hub has shut the machine out. */
  async remove(id: string): Promise<void> {
    const record = this.#state.machines.get(id);
    if (!record) return;
    await this.#lose(record, "was revoked");
    await this.#state.forgetMachine(id);
  }

  async #onHeartbeat({
    machine,
    revision,
    replicas,
    preloads = [],
    leaving,
    clockOffsetMs,
  }: Heartbeat): Promise<HeartbeatAnswer> {
    const receivedAt = this.#clock.now();
    const state = this.#state;
    this.#options.checkActive();
    const known = state.machines.get(machine.id);
    if (known && known.machine.session !== machine.session) await this.#refuseIfInUse(known, leaving);
    this.#detectors.get(machine.id)?.heartbeat();

    return state.exclusively(async () => {
      if (state.machines.get(machine.id)?.machine.session !== known?.machine.session) throw inUse(machine.id);
      if (!leaving) await this.#register(machine);
      // A daemon with no revision has had no answer yet, and so has nothing to compare its clock with.
      if (revision !== "") state.clockOffsets.set(machine.id, clockOffsetMs);
      // The dataflow did not ask the nodes of a departing daemon to stop, so they count as failed, not as stopped.
      const reports = leaving ? replicas.filter(({ state }) => state === "finished") : replicas;
      for (const dataflow of state.dataflows.values()) {
        const { id, state: phase } = dataflow.record;
        const own = replicas.filter((report) => report.dataflow === id);
        const loading = preloads.filter((report) => report.dataflow === id);
        if (own.length + loading.length === 0 || hasEnded(phase)) continue;
        dataflow.reports.set(machine.id, own);
        for (const report of own) {
          const key = attemptKey(report);
          dataflow.attempts.set(
            key,
            historyAfter(dataflow.attempts.get(key), report, receivedAt, phase === "running"),
          );
        }
        dataflow.record.streams = countsAfter(dataflow, own);
        let record = afterReports(
          dataflow.record,
          machine.id,
          own.filter((report) => reports.includes(report)),
        );
        record = afterPreloadReports(record, machine.id, loading);
        const [broken] = phase === "pending" ? brokenEdges(dataflow, FAIL_START_AFTER_MS) : [];
        // A node's port types come with its report that it is ready, so all of them are here before the start.
        const [mismatched] = phase === "pending" ? mismatchedPorts(dataflow) : [];
        const fault = mismatched ?? broken;
        if (fault) record = afterFailure(record, fault);
        if (record !== dataflow.record) await state.save(dataflow, record).catch(ignoreRefusedWrite);
      }
      const record = state.machines.get(machine.id);
      if (leaving && record) await this.#lose(record, "was shut down");

      this.#options.checkActive();
      this.#nudged.delete(machine.id);
      const desired =
        revision === state.revision ? undefined : desiredStateOf(machine.id, state, this.#options.telemetry);
      return { receivedAt, answeredAt: this.#clock.now(), orders: desired };
    });
  }

  /** Resets every detector: daemons need time to find a coordinator, or a hub, that has just come back. */
  #resetDetectors(): void {
    for (const id of this.#state.machines.keys())
      this.#detectors.set(id, new FailureDetector(this.#options.timeoutMs, RECONNECT_GRACE_MS));
  }

  /** Has a few other machines ping this one. With none to ask, it counts as silent. */
  async #askPeers({ id, session }: Machine): Promise<PeerFinding> {
    const { ping } = daemonCalls;
    const { timeoutMs } = this.#options;
    const peers = [...this.#state.machines.values()]
      .filter(
        ({ machine, state }) =>
          machine.id !== id && state !== "lost" && this.#detectors.get(machine.id)?.healthy,
      )
      .map(({ machine }) => ({ machine, lot: Math.random() }))
      .sort((a, b) => a.lot - b.lot)
      .slice(0, PEERS_ASKED);
    const findings = await Promise.all(
      peers.map(({ machine }) =>
        this.#hub
          .call(
            subjects.daemon(machine.session, ping.name),
            ping,
            { session, forMs: timeoutMs / 3 },
            timeoutMs / 2,
          )
          .then(
            (reached) => (reached ? "reached" : "silent"),
            // A daemon of an earlier release does not know this call.
            (error) => (error instanceof NoResponders ? "silent" : "no answer"),
          ),
      ),
    );
    if (findings.includes("reached")) return "reached";
    return findings.length === 0 || findings.includes("silent") ? "silent" : "no answer";
  }

  /** A new daemon may take an id as soon as the old one has provably gone, or has been given up. */
  async #refuseIfInUse({ machine, state }: MachineRecord, leaving: boolean): Promise<void> {
    const { nudge } = daemonCalls;
    if (leaving) throw inUse(machine.id);
    if (state === "lost") return;
    const outcome = await this.#hub
      .call(subjects.daemon(machine.session, nudge.name), nudge, null, 2000)
      .catch((error) => error);
    if (outcome instanceof NoResponders) return;
    // No answer may mean a dead daemon whose connection the hub still holds. The new one retries until that is
    // known.
    throw outcome instanceof HeadraceError && outcome.code === "unreachable" ? outcome : inUse(machine.id);
  }

  async #register(machine: Machine): Promise<void> {
    const known = this.#state.machines.get(machine.id);
    const sameDaemon = known?.machine.session === machine.session;
    if (sameDaemon && known.state !== "lost") return;
    if (known) await this.#lose(known, "was lost: its daemon was started again");
    await this.#endReplicas(machine.id, "was lost");
    this.#detectors.set(machine.id, new FailureDetector(this.#options.timeoutMs));
    const state = sameDaemon && known.wasDraining ? "draining" : "ready";
    await this.#state.saveMachine({ version: RECORD_VERSION, machine, state });
    this.#options.log(`Machine "${machine.id}" ${sameDaemon ? "is back" : "has joined"}.`);
  }

  /**
   * The machine is stored as lost first, so that nothing is placed on it again. After a crash in between, `check`
   * does the rest.
   */
  async #lose(record: MachineRecord, cause: string): Promise<void> {
    if (record.state === "lost") return;
    const { id } = record.machine;
    this.#state.clockOffsets.delete(id);
    await this.#state.saveMachine({
      ...record,
      state: "lost",
      wasDraining: record.state === "draining",
      lostAt: Date.now(),
    });
    await this.#endReplicas(id, cause);
    this.#options.log(`Machine "${id}" ${cause}.`);
  }

  async #endReplicas(machine: string, cause: string): Promise<void> {
    for (const dataflow of this.#state.dataflows.values()) {
      dataflow.reports.delete(machine);
      const record = afterLoss(dataflow.record, machine, cause);
      if (record !== dataflow.record) await this.#state.save(dataflow, record);
    }
  }

  #nudge(): void {
    const { nudge } = daemonCalls;
    for (const [id, { machine, state }] of this.#state.machines) {
      if (state === "lost" || this.#nudged.has(id)) continue;
      this.#nudged.add(id);
      this.#hub.notify(subjects.daemon(machine.session, nudge.name), nudge, null);
    }
  }
}

function describe({ cause, afterMs }: Loss): string {
  const more = {
    silent: "",
    "cut off": ", although other machines may still reach it",
    stuck: ", although its daemon's process still runs",
  };
  return `no heartbeat for ${formatDuration(afterMs)}${more[cause]}`;
}

/**
 * A write that the hub refuses, as a full one does, must not keep a machine from its desired state. The next heartbeat repeats the reports that were not
 * stored.
 */
function ignoreRefusedWrite(error: unknown): void {
  if (!(error instanceof HeadraceError && error.code === "failed")) throw error;
}

function inUse(id: string): HeadraceError {
  return new HeadraceError(
    "conflict",
    `Another daemon is already machine "${id}". Give this one its own --machine.`,
  );
}
