/** The API of a custom node: a process with its own loop. */

import { HeadraceError } from "../../graph/errors.ts";
import type { NodeOptions } from "../runtime/daemon-client/ticket.ts";
import type { InputEvent, NodeEvent, Untyped } from "../runtime/inputs/events.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { Session } from "../runtime/session.ts";
import { adoptAuthorSpans, installAuthorSpans } from "../runtime/tracing/author-spans.ts";
import { NodeBase } from "./node-base.ts";
import { batchesOf, type NodeBatchOptions } from "./node-batches.ts";

export type { NodeOptions };

// Authors get their tracers at the top of a file, before `Node.init`.
if (process.env.HEADRACE_NODE) installAuthorSpans();

/**
 * A custom node: a program with its own loop, which receives events and sends messages. Its ports are those that the
 * dataflow file gives it. The loop ends once every input has closed, or the dataflow has stopped.
 *
 * @example
 * ```ts
 * const node = await Node.init();
 * for await (const event of node) {
 *   if (event.type === "input") await node.send("doubled", event.value * 2);
 * }
 * ```
 */
export class Node extends NodeBase implements AsyncIterable<NodeEvent> {
  /** The node's own values. They are saved, and are there again after a restart or a move. */
  readonly state: Map<string | number, Untyped>;
  readonly #instance: OperatorInstance;

  private constructor(instance: OperatorInstance) {
    super(instance, instance.params.current);
    this.#instance = instance;
    const { transaction } = instance;
    transaction.adopt(new Map());
    if (!(transaction.state.value instanceof Map)) transaction.state.value = new Map();
    this.state = transaction.state.value as Map<string | number, Untyped>;
  }

  /** Joins the dataflow, and resolves once all of its edges are connected. A string is the id of a dynamic node. */
  static async init(options: NodeOptions | string = {}): Promise<Node> {
    const session = await Session.connect(typeof options === "string" ? { id: options } : options);
    const instance = session.addInstance();
    instance.params.watch(instance.inbox.announceParam);
    adoptAuthorSpans(session.tracer, () => instance.eventTrace.activity);
    await session.start();
    if (!instance.transaction.progress.done) return new Node(instance);
    // An earlier attempt did all the work, and left only messages to deliver.
    await session.close();
    process.exit(0);
  }

  /** Finishes the current event and waits for the next. Null means that there will be no more. */
  next(): Promise<NodeEvent | null>;
  /** Like `next()`, but gives a `timeout` event if none has come within that many milliseconds. */
  next(options: { timeout?: number }): Promise<NodeEvent | { readonly type: "timeout" } | null>;
  async next({
    timeout,
  }: {
    timeout?: number;
  } = {}): Promise<NodeEvent | { readonly type: "timeout" } | null> {
    if (timeout !== undefined && !(typeof timeout === "number" && timeout >= 0)) {
      throw new HeadraceError("invalid", `A timeout is a number of milliseconds, 0 or more, not ${timeout}.`);
    }
    const event = await this.#instance.inbox.next(timeout);
    return event === undefined ? { type: "timeout" } : event;
  }

  /** Yields the node's events. Asking for the next finishes the current one. */
  [Symbol.asyncIterator](): AsyncIterator<NodeEvent> {
    const toResult = (value: NodeEvent | null | undefined): IteratorResult<NodeEvent> =>
      value ? { done: false, value } : { done: true, value: undefined };
    const { inbox } = this.#instance;
    return {
      next() {
        const event = inbox.nextNow();
        return event === undefined ? inbox.next().then(toResult) : Promise.resolve(toResult(event));
      },
    };
  }

  /**
   * Yields the waiting input events in batches. A batch is finished when the next is asked for. The nth send on each
   * output continues the trace of the batch's nth message, unless `send` is given a `cause`.
   *
   * @example
   * ```ts
   * const node = await Node.init();
   * for await (const batch of node.batches({ size: 32 })) {
   *   const lengths = batch.map((event) => event.value.length);
   *   for (const length of lengths) await node.send("out", length);
   * }
   * ```
   */
  batches(options: NodeBatchOptions = {}): AsyncGenerator<InputEvent[], void> {
    return batchesOf(this.#instance, options);
  }

  /** Delivers what was sent, then closes the outputs. It also happens when the process has nothing left to do. */
  close(): Promise<void> {
    return this.#instance.session.close();
  }
}
