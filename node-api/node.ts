/** The API of a custom node: a process with its own loop. */
import { HeadraceError } from "../graph/errors.ts";
import { encode, type Sendable } from "../mesh/arrow/encode.ts";
import { encodeMetadata, type Metadata } from "../mesh/arrow/metadata.ts";
import { adoptAuthorSpans, installAuthorSpans } from "./author-spans.ts";
import type { NodeEvent, Untyped } from "./events.ts";
import { Inbox } from "./inbox.ts";
import type { Logger } from "./reporter.ts";
import { Session } from "./session.ts";
import type { NodeOptions } from "./ticket.ts";

export type { NodeOptions };

const SENT = Promise.resolve();

// Authors get their tracers at the top of a file, before `Node.init`.
if (process.env.HEADRACE_NODE) installAuthorSpans();

export class Node implements AsyncIterable<NodeEvent> {
  readonly id: string;
  /** The dataflow's name. */
  readonly dataflow: string;
  readonly machine: string;
  readonly replica: number;
  /** The node's `params` in the dataflow file. */
  readonly params: Record<string, Untyped>;
  /** The node's own values, by name. */
  readonly state = new Map<string, Untyped>();
  /** Aborted as soon as the dataflow is asked to stop. For a loop that does not read events. */
  readonly signal: AbortSignal;
  readonly log: Logger;
  readonly #session: Session;
  readonly #inbox: Inbox;

  private constructor(session: Session) {
    const { node, dataflow, machine, replica } = session.setup;
    this.id = node.id;
    this.dataflow = dataflow.name;
    this.machine = machine;
    this.replica = replica;
    this.params = node.params;
    this.signal = session.signal;
    this.#session = session;
    this.#inbox = new Inbox(session, node.inputs);
    const { work } = this.#inbox;
    this.log = session.reporter.logger(() => work.context);
    adoptAuthorSpans(session.tracer, () => work.activity);
  }

  /** Joins the dataflow, and resolves once every edge of it is live. A string is the id of a dynamic node. */
  static async init(options: NodeOptions | string = {}): Promise<Node> {
    const session = await Session.connect(typeof options === "string" ? { id: options } : options);
    const node = new Node(session);
    await session.start([node.#inbox]);
    return node;
  }

  /** Finishes the current event and waits for the next. Null means that there will be no more. */
  next(): Promise<NodeEvent | null>;
  /** `timeout` is in milliseconds. */
  next(options: { timeout?: number }): Promise<NodeEvent | { readonly type: "timeout" } | null>;
  async next({
    timeout,
  }: {
    timeout?: number;
  } = {}): Promise<NodeEvent | { readonly type: "timeout" } | null> {
    if (timeout !== undefined && !(typeof timeout === "number" && timeout >= 0)) {
      throw new HeadraceError("invalid", `A timeout is a number of milliseconds, 0 or more, not ${timeout}.`);
    }
    const event = await this.#inbox.next(timeout);
    return event === undefined ? { type: "timeout" } : event;
  }

  [Symbol.asyncIterator](): AsyncIterator<NodeEvent> {
    const toResult = (value: NodeEvent | null | undefined): IteratorResult<NodeEvent> =>
      value ? { done: false, value } : { done: true, value: undefined };
    return { next: () => this.#inbox.next().then(toResult) };
  }

  /** Waits while an edge is full. The value is copied at once, so its buffers may be reused. */
  send(output: string, value: Sendable, metadata?: Metadata): Promise<void> {
    try {
      return this.#session.send(output, encode(value), encodeMetadata(metadata), this.#inbox.work) ?? SENT;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Delivers what was sent, then closes the outputs. It also happens when the process has nothing left to do. */
  close(): Promise<void> {
    return this.#session.close();
  }
}
