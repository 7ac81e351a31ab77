/** Routes an edge's messages to a node with replicas. Each replica has a numbered stream of its own. */
import { messageOf } from "../../../graph/errors.ts";
import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import type { Consumer } from "./consumer.ts";
import { type Partitioned, Partitioner } from "./partition.ts";

/** For each replica, what it gets of one message. Undefined leaves the choice until there is credit. */
export type Shares = (Uint8Array | undefined)[] | undefined;

export class ReplicaRouter {
  readonly spec: EdgeSpec;
  readonly lanes: Consumer[];
  readonly #partitioner: Partitioner | undefined;
  #turn = 0;

  constructor(spec: EdgeSpec, lanes: Consumer[]) {
    this.spec = spec;
    this.lanes = lanes;
    this.#partitioner = spec.partitionBy === undefined ? undefined : new Partitioner(spec.partitionBy);
  }

  /** `replica` addresses the message to one of them. */
  divide(message: Partitioned, replica: number | undefined): Shares {
    if (replica !== undefined)
      return this.lanes.map((lane) => (lane.replica === replica ? message.body : undefined));
    if (!this.#partitioner || this.lanes.length === 1) return undefined;
    try {
      return this.#partitioner.divide(message, this.lanes.length);
    } catch (error) {
      throw new Error(`for "${this.spec.to.node}/${this.spec.to.input}", ${messageOf(error)}`);
    }
  }

  /** Returns the replica whose credit a message with these shares must wait for. */
  holder(shares: Shares): Consumer | undefined {
    if (shares) return this.lanes.find((lane, replica) => shares[replica] && lane.holdsBack);
    const lane = this.#mostCredit();
    return lane.holdsBack ? lane : undefined;
  }

  /** Lists each replica that gets something, with what it gets. */
  assign(body: Uint8Array, shares: Shares): [Consumer, Uint8Array][] {
    if (shares)
      return this.lanes.flatMap((lane, replica) => (shares[replica] ? [[lane, shares[replica]]] : []));
    const lane = this.#mostCredit();
    this.#turn = lane.replica + 1;
    return [[lane, body]];
  }

  /**
   * Picks the replica with the most credit, taking turns among equals. One that has ended is chosen only if all
   * have, so that the drop is counted.
   */
  #mostCredit(): Consumer {
    const burden = ({ cursor }: Consumer): number =>
      cursor.gone
        ? 2 ** 50
        : (cursor.holdsBack ? 2 ** 40 : 0) + (cursor.connected ? 0 : 2 ** 30) + cursor.unsettled;
    let best = this.lanes[this.#turn % this.lanes.length] as Consumer;
    for (let step = 1; step < this.lanes.length; step++) {
      const lane = this.lanes[(this.#turn + step) % this.lanes.length] as Consumer;
      if (burden(lane) < burden(best)) best = lane;
    }
    return best;
  }
}
