/** Forgets old dataflows with their stored keys, and removes the bundles, graphs and letters that nothing needs. */

import { hasEnded } from "../mesh/control/api.ts";
import type { SharedStore } from "../mesh/nats/shared-store.ts";
import { subjects } from "../mesh/subjects.ts";
import { letterBlobsOf } from "./letters.ts";
import type { Dataflow, State } from "./state.ts";

const ENDED_DATAFLOWS = 100;
const BUNDLE_MS = 60 * 60 * 1000;

/** A bundle is kept for a while after its last use, so that starting it again needs no upload. */
export function blobsInUse(dataflows: Dataflow[], now: number): Set<string> {
  const sources = dataflows.flatMap(({ record }) =>
    [record, ...(record.endedAt === null ? record.replicas : [])].map((source) => ({
      ...source,
      endedAt: record.endedAt,
    })),
  );
  return new Set(
    sources.flatMap(({ graph, code, endedAt }) =>
      "bundle" in code && now - (endedAt ?? now) < BUNDLE_MS ? [graph, code.bundle] : [graph],
    ),
  );
}

export class Retention {
  readonly #state: State;
  readonly #store: SharedStore;
  /** When each bundle was last offered for a start that may be about to come. */
  readonly #offered = new Map<string, number>();
  /** The ended dataflows whose nodes' state has been removed. */
  readonly #purged = new WeakSet<Dataflow>();

  constructor(state: State, store: SharedStore) {
    this.#store = store;
    this.#state = state;
  }

  offer(digest: string, now = Date.now()): void {
    this.#offered.set(digest, now);
  }

  collect(now = Date.now()): Promise<void> {
    const state = this.#state;
    return state.inTurn(async () => {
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
        for (const name of letterBlobsOf(record)) used.add(name);
      for (const name of await state.blobs.names()) {
        if (!used.has(name) && !this.#offered.has(name)) await state.blobs.delete(name);
      }
    });
  }
}
