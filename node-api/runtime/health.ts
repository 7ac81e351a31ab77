/**
 * A node's side of `health_check_timeout`: it sends a pulse at each tick, which also reports an event that never
 * ends.
 */

import type { OperatorInstance } from "./operator-instance.ts";
import type { SessionContext } from "./session-context.ts";

export class Health {
  readonly #session: SessionContext;
  /** For each operator instance that is handling an event: which one, and since when. */
  readonly #events = new Map<OperatorInstance, { taken: number; since: number }>();
  #stuck = false;

  constructor(session: SessionContext) {
    this.#session = session;
  }

  tick(instances: OperatorInstance[]): void {
    const { setup, daemon, letters } = this.#session;
    const limit = setup.node.healthCheckMs;
    if (limit === undefined || this.#stuck) return;
    const stuck = instances.find((instance) => this.#timeInEvent(instance) >= limit);
    this.#stuck = stuck !== undefined;
    if (stuck) letters.blame(stuck.inbox.handling);
    daemon.send({ type: "pulse", stuck: this.#stuck });
  }

  #timeInEvent(instance: OperatorInstance): number {
    const { busy, taken } = instance.inbox;
    const now = performance.now();
    const event = this.#events.get(instance);
    // A send that waits for a slow consumer is no fault of this node.
    if (!busy || instance.outputs.all.some(({ blocked }) => blocked)) this.#events.delete(instance);
    else if (event?.taken === taken) return now - event.since;
    else this.#events.set(instance, { taken, since: now });
    return 0;
  }
}
