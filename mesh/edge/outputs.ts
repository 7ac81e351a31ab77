/** All the outputs that one process sends on. */
import { HeadraceError } from "../../graph/errors.ts";
import { didYouMean } from "../../graph/suggest.ts";
import type { Life } from "../control/machine.ts";
import type { Tap } from "../control/node.ts";
import type { Readings } from "../control/readings.ts";
import { Outlet, type OutletEvents } from "./outlet.ts";
import type { Site, Wiring } from "./site.ts";

export class Outputs {
  readonly all: Outlet[] = [];
  readonly #node: string;
  readonly #byName = new Map<string, Outlet>();

  constructor(site: Site, names: string[], edges: Wiring[], events: OutletEvents) {
    this.#node = site.node;
    for (const name of names) {
      const own = edges.filter(({ from }) => from.node === site.node && from.output === name);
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

  get(name: string): Outlet {
    const outlet = this.#byName.get(name);
    if (outlet) return outlet;
    const advice = didYouMean(String(name), this.#byName.keys()) || ' Add it to the node\'s "outputs".';
    throw new HeadraceError("invalid", `Node "${this.#node}" has no output "${name}".${advice}`);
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
