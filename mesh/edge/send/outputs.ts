/** The outputs of one operator instance. */

import type { Wiring } from "../../protocol/edge-spec.ts";
import type { Situation } from "../../protocol/node.ts";
import type { Readings } from "../../protocol/readings.ts";
import type { Site } from "../context.ts";
import type { Keeper } from "../durability.ts";
import { Outlet, type OutletEvents } from "./outlet.ts";

export class Outputs {
  readonly all: Outlet[] = [];
  readonly #node: string;
  readonly #byName = new Map<string, Outlet>();

  /** `keeperOf` says which are durable. */
  constructor(
    site: Site,
    names: string[],
    edges: Wiring[],
    events: OutletEvents,
    keeperOf?: (name: string) => Keeper | undefined,
  ) {
    this.#node = site.node;
    for (const name of names) {
      const outlet = new Outlet(site, name, this.#edgesFrom(name, edges), events, keeperOf?.(name));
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

  follow(situation: Situation): void {
    for (const [name, outlet] of this.#byName) {
      const taps = situation.taps.filter((tap) => tap.output === name).map((tap) => tap.id);
      outlet.follow(this.#edgesFrom(name, situation.edges), situation, taps);
    }
  }

  tick(): void {
    for (const outlet of this.all) outlet.tick();
  }

  close(): void {
    for (const outlet of this.all) outlet.close();
  }

  abort(error: Error): void {
    for (const outlet of this.all) outlet.abort(error);
  }

  measure(readings: Readings): void {
    for (const outlet of this.all) outlet.measure(readings);
  }

  #edgesFrom(name: string, edges: Wiring[]): Wiring[] {
    return edges.filter(({ from }) => from.output === name && from.node === this.#node);
  }
}
