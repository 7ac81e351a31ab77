/** Forgets old dataflows with their stored keys, and removes the bundles, graphs and dead letters that nothing needs. */

import type { SharedStore } from "../../mesh/hub/shared-store.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import { BUNDLE_MS, blobsInUse } from "../model/blobs-in-use.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { DataflowRecord } from "../model/records.ts";
import { deadLetterBlobsOf } from "../reconciler/dead-letters.ts";
import type { State } from "../state/state.ts";

const ENDED_DATAFLOWS = 100;
const LOST_MACHINES = 100;

/**
 * Lists the ledgers of a running dataflow that their replica no longer writes, and that no other replica inherits
 * from.
 */
export function outgrownLedgers(
  { id, replicas }: Pick<DataflowRecord, "id" | "replicas">,
  stored: string[],
): string[] {
  const inherited = new Set(
    replicas.flatMap(({ node, parents }) =>
      parents.map(({ replica, since }) => subjects.ledger(id, node, replica, since)),
    ),
  );
  const withoutAttempt = (subject: string): string => subject.slice(0, subject.lastIndexOf("."));
  const current = new Map(
    replicas.map(({ node, replica, since }) => [
      withoutAttempt(subjects.ledger(id, node, replica, since)),
      since,
    ]),
  );
  return stored.filter(
    (subject) =>
      !inherited.has(subject) &&
      Number(subject.split(".").at(-1)) < (current.get(withoutAttempt(subject)) ?? 0),
  );
}

export class Retention {
  readonly #state: State;
  readonly #store: SharedStore;
  /** When a client last asked about each bundle. A start may be about to use it. */
  readonly #offered = new Map<string, number>();
  /** The ended dataflows whose node state has been removed. */
  readonly #purged = new WeakSet<Dataflow>();

  constructor(state: State, store: SharedStore) {
    this.#store = store;
    this.#state = state;
  }

  offer(digest: string, now = Date.now()): void {
    this.#offered.set(digest, now);
  }

  async collect(now = Date.now()): Promise<void> {
    const state = this.#state;
    // Listing may take long, so it is done outside the state's lock, for which heartbeats wait.
    const blobs = await state.blobs.names();
    return state.exclusively(async () => {
      const ended = [...state.dataflows.values()].filter(({ record }) => hasEnded(record.state));
      ended.sort((a, b) => (a.record.endedAt ?? 0) - (b.record.endedAt ?? 0));
      for (const dataflow of ended.slice(0, -ENDED_DATAFLOWS)) {
        // The keys go first: once the dataflow is forgotten, nothing would lead to them.
        await this.#store.remove(dataflow.record.id);
        await state.forget(dataflow);
      }
      for (const { record } of ended.filter((dataflow) => !this.#purged.has(dataflow)))
        await state.ledgers.purge(subjects.ledgers(record.id));
      for (const dataflow of ended) this.#purged.add(dataflow);
      for (const [digest, at] of this.#offered) if (now - at >= BUNDLE_MS) this.#offered.delete(digest);
      const used = blobsInUse([...state.dataflows.values()], now);
      for (const { record } of state.dataflows.values())
        for (const name of deadLetterBlobsOf(record)) used.add(name);
      for (const name of blobs) {
        if (!used.has(name) && !this.#offered.has(name)) await state.blobs.delete(name);
      }
    });
  }

  /**
   * Forgets old machines, and removes the markers that deleting leaves in the hub. That may take long, so it holds
   * no lock.
   */
  async compact(now = Date.now()): Promise<void> {
    await this.#state.exclusively(() => this.#forgetLostMachines());
    await this.#state.compact();
    await this.#state.blobs.compact(now);
    await this.#store.compact(now);
    for (const dataflow of [...this.#state.dataflows.values()]) {
      if (hasEnded(dataflow.record.state) || dataflow.record.generations.length === 0) continue;
      const stored = await this.#state.ledgers.subjects(subjects.ledgers(dataflow.record.id));
      for (const subject of outgrownLedgers(dataflow.record, stored))
        await this.#state.ledgers.purge(subject);
    }
  }

  /** Hosts that come and go under ever new names would otherwise pile up. One that is forgotten can still join again. */
  async #forgetLostMachines(): Promise<void> {
    const { machines, dataflows } = this.#state;
    const running = [...dataflows.values()].filter(({ record }) => !hasEnded(record.state));
    const inUse = new Set(running.flatMap(({ record }) => record.replicas.map(({ machine }) => machine)));
    const lost = [...machines.values()].filter(
      ({ state, machine }) => state === "lost" && !inUse.has(machine.id),
    );
    lost.sort((a, b) => (a.lostAt ?? 0) - (b.lostAt ?? 0));
    for (const { machine } of lost.slice(0, -LOST_MACHINES)) await this.#state.forgetMachine(machine.id);
  }
}
