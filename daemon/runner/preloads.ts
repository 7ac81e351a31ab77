/**
 * The processes that load here while their replicas still run, here or elsewhere. Each waits when it connects, so it
 * has no edges and no state until it becomes its replica's next attempt.
 */
import { isDeepStrictEqual } from "node:util";
import type { DesiredReplica, PreloadReport } from "../../mesh/protocol/machine.ts";
import type { NodeSocket } from "../node-rpc/node-socket.ts";
import type { ReplicaRunner } from "./replica.ts";

export class Preloads<Local extends { order: DesiredReplica; replica: ReplicaRunner }> {
  readonly #socket: NodeSocket;
  readonly #all = new Set<Local>();
  readonly #changed: () => void;

  constructor(socket: NodeSocket, changed: () => void) {
    this.#socket = socket;
    this.#changed = changed;
  }

  get all(): Local[] {
    return [...this.#all];
  }

  /** The process that was loaded for just this attempt, if it is still there. It is then no longer a preload. */
  promote(order: DesiredReplica): Local | undefined {
    const local = this.all.find((one) => !one.replica.ending && isSameAttempt(one.order, order));
    if (!local) return undefined;
    this.#all.delete(local);
    this.#socket.admit(local.replica);
    return local;
  }

  /** Kills those that are no longer wanted, and returns those that `create` has made. */
  follow(orders: DesiredReplica[], create: (order: DesiredReplica) => Local): Local[] {
    this.keepOnly(orders);
    const missing = orders.filter((order) => !this.all.some((one) => isSameAttempt(one.order, order)));
    return missing.map((order) => {
      const local = create(order);
      this.#all.add(local);
      this.#socket.hold(local.replica, () => {
        local.replica.startup.hasLoaded = true;
        this.#changed();
      });
      return local;
    });
  }

  keepOnly(orders: DesiredReplica[]): void {
    for (const local of this.#all) {
      if (orders.some((order) => isSameAttempt(local.order, order))) continue;
      this.#all.delete(local);
      local.replica.kill();
    }
  }

  reports(): PreloadReport[] {
    return this.all.map(({ order: { graph }, replica: runner }) => {
      const { dataflow, node, replica, epoch } = runner.report();
      const state = runner.ending ? "ended" : runner.startup.hasLoaded ? "loaded" : "loading";
      return { dataflow, node, replica, epoch, graph, state };
    });
  }
}

/** Whether a process that was launched for one order is what the other asks for. The rest may change while it runs. */
function isSameAttempt(a: DesiredReplica, b: DesiredReplica): boolean {
  const fixed = [
    "node",
    "replica",
    "epoch",
    "gpus",
    "graph",
    "code",
    "generation",
    "since",
    "parents",
    "overrides",
  ] as const;
  return fixed.every((key) => isDeepStrictEqual(a[key], b[key]));
}
