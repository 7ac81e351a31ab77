/**
 * Request and reply, on a pair of ordinary edges. The metadata of each carries the query's id, so ordering,
 * backpressure, replicas and traces all come from the edges.
 */
import type { Table } from "apache-arrow";
import { HeadraceError, messageOf } from "../../../graph/errors.ts";
import { formatDuration } from "../../../graph/text/quantities.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import { encode, type Sendable } from "../../../mesh/arrow/encode.ts";
import { encodeMetadata } from "../../../mesh/arrow/metadata.ts";
import type { Payload } from "../../../mesh/arrow/payload.ts";
import type { Inlet } from "../../../mesh/edge/receive/inlet.ts";
import type { Routing } from "../../../mesh/edge/send/outlet.ts";
import type { MeteredInput } from "../../../mesh/telemetry/tracer.ts";
import type { SessionContext } from "../session-context.ts";
import { Arrival, type QueryEvent, type Untyped } from "./events.ts";

export interface QueryOptions {
  /** In milliseconds. The default is 30 s. */
  timeout?: number;
}

type Send = (
  output: string,
  body: Uint8Array,
  metadata: string | undefined,
  routing?: Routing,
) => Promise<void> | undefined;

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_ERROR_LENGTH = 4000;

interface Target {
  output: string;
  inlet: Inlet;
  traced: MeteredInput;
  pending: Map<string, (outcome: Arrival | HeadraceError) => void>;
}

export class QueryClient {
  readonly #session: SessionContext;
  readonly #send: Send;
  readonly #targets = new Map<string, Target>();
  #count = 0;

  constructor(session: SessionContext, send: Send) {
    this.#session = session;
    this.#send = send;
  }

  /** Replies come on `input`, and are taken at once: they never wait behind the node's other events. */
  add(name: string, output: string, input: string): Inlet {
    const inlet = this.#session.openInlet(input, { change: () => this.#drain(name, target), lost: () => {} });
    const traced = { subject: inlet.subject, spec: inlet.spec, replies: true };
    const target: Target = { output, inlet, traced, pending: new Map() };
    this.#targets.set(name, target);
    return inlet;
  }

  /** Resolves to the reply. */
  async ask(
    name: string,
    value: Sendable,
    { timeout = DEFAULT_TIMEOUT_MS }: QueryOptions = {},
  ): Promise<Arrival> {
    const target = this.#targets.get(name);
    if (!target) {
      const advice = didYouMean(name, this.#targets.keys()) || ' Add it to the node\'s "queries".';
      throw new HeadraceError(
        "invalid",
        `Node "${this.#session.setup.node.id}" has no query "${name}".${advice}`,
      );
    }
    if (!(timeout > 0 && timeout < 2 ** 31))
      throw new HeadraceError("invalid", `A query's timeout is in milliseconds, and ${timeout} is none.`);
    if (target.inlet.closed) throw unanswered(name, target, "it has ended");

    const id = `${this.#session.setup.epoch}.${++this.#count}`;
    const metadata = encodeMetadata({ query: id, expires: this.#session.tracer.clock.now() + timeout });
    const sent = this.#send(target.output, encode(value), metadata);
    const outcome = await new Promise<Arrival | HeadraceError>((resolve) => {
      const timer = setTimeout(
        () => settle(unanswered(name, target, `${formatDuration(timeout)} have passed`)),
        timeout,
      );
      const settle = (result: Arrival | HeadraceError): void => {
        clearTimeout(timer);
        target.pending.delete(id);
        resolve(result);
      };
      target.pending.set(id, settle);
      sent?.catch(settle);
    });
    if (outcome instanceof Error) throw outcome;
    const { error } = outcome.metadata;
    if (error === undefined) return outcome;
    throw new HeadraceError(
      "failed",
      `Query "${name}" failed in node "${target.inlet.spec.from.node}": ${error}`,
    );
  }

  #drain(name: string, target: Target): void {
    const { inlet, pending } = target;
    const { tracer, reporter } = this.#session;
    while (inlet.depth > 0) {
      const now = tracer.clock.now();
      const delivery = inlet.take(now);
      if (!delivery) break;
      const reply = new Arrival(name, delivery.message.body, delivery);
      let settle: ((outcome: Arrival) => void) | undefined;
      try {
        settle = pending.get(String(reply.metadata.query));
      } catch {
        reporter.malformed();
      }
      // A reply that comes too late counts as dropped.
      delivery.receiver.settle(delivery.message, settle !== undefined);
      tracer.end(tracer.beginProcess(target.traced, delivery, now), undefined, now);
      settle?.(reply);
    }
    if (inlet.closed) for (const settle of pending.values()) settle(unanswered(name, target, "it has ended"));
  }
}

function unanswered(name: string, { inlet }: Target, cause: string): HeadraceError {
  return new HeadraceError(
    "unreachable",
    `Query "${name}" got no reply from node "${inlet.spec.from.node}": ${cause}.`,
  );
}

export class Question implements QueryEvent {
  readonly type = "query";
  readonly id: string;
  readonly #arrival: Arrival;
  readonly #replyOutput: string;
  readonly #send: Send;
  #answered = false;

  private constructor(arrival: Arrival, replyOutput: string, send: Send) {
    this.id = arrival.id;
    this.#arrival = arrival;
    this.#replyOutput = replyOutput;
    this.#send = send;
  }

  /** Undefined if the client has given up already. */
  static of(arrival: Arrival, now: number, replyOutput: string, send: Send): Question | undefined {
    const { expires } = arrival.metadata;
    return typeof expires === "number" && expires < now
      ? undefined
      : new Question(arrival, replyOutput, send);
  }

  get payload(): Payload {
    return this.#arrival.payload;
  }

  get value(): Untyped {
    return this.#arrival.value;
  }

  get table(): Table {
    return this.#arrival.table;
  }

  readonly reply = async (value: Sendable): Promise<void> => this.#answer(encode(value));

  readonly fail = (error: unknown): Promise<void> =>
    this.#answer(encode(null), messageOf(error).slice(0, MAX_ERROR_LENGTH));

  async #answer(body: Uint8Array, error?: string): Promise<void> {
    if (this.#answered)
      throw new HeadraceError("invalid", `This query on "${this.id}" has been answered already.`);
    this.#answered = true;
    const { metadata, delivery } = this.#arrival;
    const routing = { replica: delivery?.origin.replica };
    await this.#send(this.#replyOutput, body, encodeMetadata({ query: metadata.query, error }), routing);
  }
}
