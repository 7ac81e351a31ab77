/** The outputs of one operator instance. */

import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { LiveConfig } from "../../protocol/node.ts";
import type { Readings } from "../../protocol/readings.ts";
import type { EdgeContext } from "../context.ts";
import type { EdgeDurability } from "../durability.ts";
import { Outlet, type OutletEvents } from "./outlet.ts";

export class Outputs {
  readonly all: Outlet[] = [];
  readonly #node: string;
  readonly #byName = new Map<string, Outlet>();

  /** `durabilityOf` says which are durable. */
  constructor(
    edgeContext: EdgeContext,
    names: string[],
    edges: EdgeSpec[],
    events: OutletEvents,
    durabilityOf?: (name: string) => EdgeDurability | undefined,
  ) {
    this.#node = edgeContext.node;
    for (const name of names) {
      const outlet = new Outlet(
        edgeContext,
        name,
        this.#edgesFrom(name, edges),
        events,
        durabilityOf?.(name),
      );
      this.all.push(outlet);
      this.#byName.set(name, outlet);
    }
  }

  get live(): boolean {
    return this.all.every((outlet) => outlet.live);
  }

  get settled(): boolean {
    return this.all.every((outlet) => outlet.settled);
  }

  get done(): boolean {
    return this.all.every((outlet) => outlet.done);
  }

  /** Whether something has been sent, or waits to be. */
  get used(): boolean {
    return this.all.some((outlet) => outlet.used);
  }

  find(name: string): Outlet | undefined {
    return this.#byName.get(name);
  }

  follow(liveConfig: LiveConfig): void {
    for (const [name, outlet] of this.#byName) {
      const taps = liveConfig.taps.filter((tap) => tap.output === name).map((tap) => tap.id);
      const watched = liveConfig.watched?.includes(name) === true;
      outlet.follow(this.#edgesFrom(name, liveConfig.edges), liveConfig, taps, watched);
    }
  }

  tick(): void {
    for (const outlet of this.all) outlet.tick();
  }

  close(): void {
    for (const outlet of this.all) outlet.close();
  }

  /** For a process that is about to end. */
  flushForExit(): void {
    for (const { consumers } of this.all) for (const { route } of consumers) route?.flushForExit();
  }

  abort(error: Error): void {
    for (const outlet of this.all) outlet.abort(error);
  }

  measure(readings: Readings): void {
    for (const outlet of this.all) outlet.measure(readings);
  }

  #edgesFrom(name: string, edges: EdgeSpec[]): EdgeSpec[] {
    return edges.filter(({ from }) => from.output === name && from.node === this.#node);
  }
}
