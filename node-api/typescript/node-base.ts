/** What custom nodes and operators can both do. */
import { type ArrayClass, encode, encodeBlank, type Sendable } from "../../mesh/arrow/encode.ts";
import { encodeMetadata, type Metadata } from "../../mesh/arrow/metadata.ts";
import { Segment } from "../../mesh/shared-memory/segment.ts";
import type { Logger } from "../runtime/daemon-client/reporter.ts";
import type { Arrival, InputEvent, Untyped } from "../runtime/inputs/events.ts";
import type { QueryOptions } from "../runtime/inputs/queries.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { Store } from "./store.ts";

export interface SendOptions {
  /** In a batch: the event whose trace this send continues, as do the later ones until another is named. */
  cause?: InputEvent;
}

const SENT = Promise.resolve();

export class NodeBase<Params = Record<string, Untyped>> {
  /** The node's id, or `node/operator`. */
  readonly id: string;
  /** The dataflow's name. */
  readonly dataflow: string;
  /** The id of the machine that this runs on. */
  readonly machine: string;
  /** Which of the node's replicas this is, from 0. */
  readonly replica: number;
  /** How many replicas the node has. */
  readonly replicas: number;
  /** How often this replica has been started before in this dataflow: after a failure, a change or a move. */
  readonly restartCount: number;
  /** The parameters from the dataflow file, with the values that `headrace param` has set. */
  readonly params: Params;
  /** Aborted as soon as the dataflow is asked to stop. For a loop that does not read events. */
  readonly signal: AbortSignal;
  /** Writes structured log entries, which are linked to the trace of the current event. */
  readonly log: Logger;
  /** The keys and values that the dataflow's nodes share. */
  readonly store: Store;
  /** Whether the node is durable, so that its inputs, state and outputs are committed together. */
  readonly durable: boolean;
  readonly #instance: OperatorInstance;

  protected constructor(instance: OperatorInstance, params: Params) {
    const { node, dataflow, machine, replica, epoch } = instance.session.setup;
    this.id = instance.title;
    this.dataflow = dataflow.name;
    this.machine = machine;
    this.replica = replica;
    this.replicas = node.replicas;
    this.restartCount = epoch - 1;
    this.params = params;
    this.signal = instance.session.signal;
    this.log = instance.log;
    this.store = new Store(instance.session.daemon, this.signal);
    this.durable = instance.session.ledger.durable;
    this.#instance = instance;
  }

  /**
   * Sends a message on an output. The promise waits while a consumer's queue is full, so await it. The value is
   * copied at once, so its buffers may be reused.
   */
  send(output: string, value: Sendable, metadata?: Metadata, options?: SendOptions): Promise<void> {
    try {
      const instance = this.#instance;
      const outlet = instance.outlet(output);
      const header = encodeMetadata(metadata);
      if (options?.cause) instance.inbox.continueFrom(options.cause as Arrival);
      return instance.send(outlet, encode(value, outlet), header, { value }) ?? SENT;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Sends a typed array that `fill` writes straight into the message, in shared memory if it is large. `fill` must
   * write every item, since they begin as anything, and must not use the array once it has returned or resolved.
   * With a shape in place of the length, it sends a `Tensor`, whose elements `fill` gets in row-major order.
   */
  async sendInPlace<Items extends NodeJS.TypedArray>(
    output: string,
    type: ArrayClass<Items>,
    length: number | readonly number[],
    fill: (items: Items) => unknown,
    metadata?: Metadata,
  ): Promise<void> {
    const outlet = this.#instance.outlet(output);
    const header = encodeMetadata(metadata);
    const { body, items } = encodeBlank(type, length, outlet);
    Segment.hold(body, 1);
    try {
      await fill(items);
    } finally {
      Segment.hold(body, -1);
    }
    return this.#instance.send(outlet, body, header);
  }

  /** Asks the queryable that the file names for this query, and resolves to its reply. */
  async query<Reply = Untyped>(name: string, value?: Sendable, options?: QueryOptions): Promise<Reply> {
    return (await this.#instance.queries.ask(name, value, options)).value;
  }

  /** Asks an input with `queue_policy: pull` for more messages. */
  request(input: string, count = 1): void {
    this.#instance.request(input, count);
  }

  /** Resolves to true once a send would not wait, or to false if the dataflow stops or no consumer is left. */
  async wanted(output: string): Promise<boolean> {
    return this.#instance.wanted(this.#instance.outlet(output));
  }

  /** Stops the whole dataflow, as `headrace stop` does. It returns at once, and this node too gets the stop. */
  stopDataflow(): void {
    this.#instance.session.daemon.send({ type: "stopDataflow" });
  }

  /**
   * Adds the items of an iterable to the node's events, as `external` events. The events then go on until it has
   * ended too.
   */
  merge(id: string, source: AsyncIterable<unknown>): void {
    this.#instance.inbox.merge(id, source);
  }
}
