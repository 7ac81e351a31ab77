/**
 * A node's side of `health_check_timeout`: it sends a pulse at each tick, which also reports an event that never
 * ends.
 */

import type { Unit } from "./operator-instance.ts";
import type { SessionContext } from "./session-context.ts";

export class Health {
  readonly #session: SessionContext;
  /** For each operator instance that is handling an event: which one, and since when. */
  readonly #events = new Map<Unit, { taken: number; since: number }>();
  #stuck = false;

  constructor(session: SessionContext) {
    this.#session = session;
  }

  tick(units: Unit[]): void {
    const { setup, line, letters } = this.#session;
    const limit = setup.node.healthCheckMs;
    if (limit === undefined || this.#stuck) return;
    const stuck = units.find((unit) => this.#timeInEvent(unit) >= limit);
    this.#stuck = stuck !== undefined;
    if (stuck) letters.blame(stuck.inbox.handling);
    line.send({ type: "pulse", stuck: this.#stuck });
  }

  #timeInEvent(unit: Unit): number {
    const { busy, taken } = unit.inbox;
    const now = performance.now();
    const event = this.#events.get(unit);
    // A send that waits for a slow consumer is no fault of this node.
    if (!busy || unit.outputs.all.some(({ blocked }) => blocked)) this.#events.delete(unit);
    else if (event?.taken === taken) return now - event.since;
    else this.#events.set(unit, { taken, since: now });
    return 0;
  }
}
