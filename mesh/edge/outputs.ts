/** All the outputs that one process sends on. */
import type { Life } from "../control/machine.ts";
import type { Tap } from "../control/node.ts";
import type { Readings } from "../control/readings.ts";
import { Outlet, type OutletEvents } from "./outlet.ts";
import type { Site, Wiring } from "./site.ts";

export class Outputs {
  readonly all: Outlet[] = [];
  readonly #byName = new Map<string, Outlet>();

  constructor(site: Site, names: string[], edges: Wiring[], events: OutletEvents) {
    for (const name of names) {
      const own = edges.filter(({ from }) => from.output === name && from.node === site.node);
      const outlet = new Outlet(site, name, own, events);
      this.all.push(outlet);
      this.#byName.set(name, outlet);
    }
  }

  get live(): boolean {
    return this.all.every((outlet) => outlet.live);
  }

  get done(): boolean {
    return this.all.every((outlet) => outlet.done);
  }

  /** Something has been sent, or waits to be. */
  get used(): boolean {
    return this.all.some((outlet) => outlet.used);
  }

  find(name: string): Outlet | undefined {
    return this.#byName.get(name);
  }

  /** Lets go of the consumers that have ended, and sends to exactly these taps. */
  follow(ended: Life[], taps: Tap[]): void {
    for (const [name, outlet] of this.#byName) {
      for (const { node, replica } of ended) outlet.release(node, replica);
      outlet.setTaps(taps.filter((tap) => tap.output === name).map((tap) => tap.id));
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
}
