/**
 * The calls that a binding can make on its operator instance. Payloads pass through as they are, and are never
 * decoded.
 */

import { Socket } from "node:net";
import { join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { decodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Encoded } from "../../mesh/arrow/payload.ts";
import { type Frame, NOT_TEXT, parcel } from "../../mesh/edge/frames.ts";
import type { Envelope } from "../../mesh/edge/protocol.ts";
import { monotonic } from "../../mesh/system/clock.ts";
import type { TraceContext } from "../../mesh/telemetry/context.ts";
import { withoutEnd } from "../../mesh/telemetry/journey.ts";
import { type Batching, batchingOf } from "../runtime/inputs/batching.ts";
import type { Arrival, NodeEvent, QueryEvent } from "../runtime/inputs/events.ts";
import type { Question } from "../runtime/inputs/queries.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { journeyAfter } from "../runtime/tracing/event-trace.ts";
import { noteTurn, overdueMs } from "../runtime/yield-turn.ts";
import { DirectProgram } from "./direct/program.ts";
import { ABSENT, asJson, checkedMetadata, checkedPayload, flag, OK, wholeNumber } from "./fields.ts";
import { OfferedSegments, WrittenSegments } from "./memory.ts";
import { OpenSpans } from "./open-spans.ts";
import { Records } from "./records.ts";
import type { Answer, Connection, Responder } from "./server.ts";
import { type Change, stateCalls, storeCalls } from "./storage.ts";
import { contextField, readContextField, tracingCalls } from "./tracing.ts";

export type Call = (fields: string[], body: Uint8Array, connection: Connection) => Answer;

const LEVELS = ["debug", "info", "warn", "error"] as const;
/** Queries that their node never answers are forgotten, oldest first. Their callers time out. */
const MAX_OPEN_QUERIES = 65_536;
/** A call that seems to have taken longer was timed by another clock. */
const MAX_CALL_MS = 2000;

export interface Lifetime {
  /** Resolves when the dataflow starts. */
  started: Promise<void>;
  close(): Promise<void>;
}

export class Calls implements Responder {
  /** Why a call that gets no answer has failed. The node fails with it. */
  failure: HeadraceError | undefined;
  readonly spans: OpenSpans;
  readonly #instance: OperatorInstance;
  readonly #calls: Map<string | undefined, Call>;
  readonly #queries = new Map<string, QueryEvent>();
  readonly #written = new WrittenSegments();
  readonly #offers: OfferedSegments;
  #direct: DirectProgram | undefined;
  /** The connection on which the current event was the answer to `lease`. */
  #leasedOn: Connection | undefined;
  #lastQuery = 0;
  /** The events of the last answer to a `next` that asked for a batch. */
  #batch: Arrival[] = [];
  /** Its binding takes `tracestate` and baggage too, in the field of the `traceparent`. */
  #wholeContext = false;

  constructor(instance: OperatorInstance, { started, close }: Lifetime) {
    this.#instance = instance;
    const { session, inbox } = instance;
    this.#offers = new OfferedSegments(instance);
    this.spans = new OpenSpans(instance);
    const records = new Records(instance);
    /** Does the work under the author's own span: the one in the call's field, or else the innermost open one. */
    const traced = <T>(work: () => T, field?: string): T => {
      const own = field ? readContextField(field) : this.spans.innermost;
      return own ? instance.eventTrace.within(own, work) : work();
    };
    const stopping = (): Frame => flag(session.signal.aborted);
    const calls: Record<string, Call> = {
      hello: ([, , , , maps, wholeContext], _, connection) => {
        this.#wholeContext ||= wholeContext === "1";
        if (maps === "1") this.#offers.accept(connection);
        return started.then(() => this.#welcome());
      },
      graph: async () => ({ ...OK, body: asJson(await session.daemon.call("graph", null)) }),
      next: async ([, timeout = "", , size, wait = ""], _, connection) => {
        this.#direct?.lease?.withdraw();
        const batch = size
          ? { size: wholeNumber("A size", size), wait: wholeNumber("A wait", wait) }
          : undefined;
        const event = await this.#next(
          timeout,
          connection,
          batch ? batchingOf(batch, "messages") : records.batching,
        );
        const first = event?.type === "input" ? (event as Arrival) : undefined;
        if (batch) this.#batch = first ? inbox.fillBatch(first) : [];
        else this.#batch = instance.takesRecords ? records.begin(first) : [];
        if (this.#batch.length <= 1) return this.#frameOf(event, connection);
        return parcel(
          "batch",
          this.#batch.map((one) => this.#frameOf(one, connection)),
        );
      },
      lease: ([, timeout = "", id = ""], _, connection) => this.#nextOrLease(timeout, id, connection),
      journal: ([, now = ""], _, connection) => {
        // The program's times must be those of this thread's clock.
        const delayMs = monotonic() - wholeNumber("A time", now) / 1000;
        if (!(connection instanceof Socket) || this.#direct || delayMs < -1 || delayMs > MAX_CALL_MS)
          return ABSENT;
        const events = { traced, failed: this.#fail, finished: () => this.#withdrawLeased() };
        this.#direct = new DirectProgram(instance, connection, this.#written, events);
        const { links } = session.setup;
        return { fields: ["ok", links ? join(links.folder, links.program) : ""] };
      },
      credit: ([, output = ""]) => this.#direct?.awaitCredit(output)?.then(() => OK) ?? OK,
      feed: ([, listens], _, connection) => {
        if (!(connection instanceof Socket)) return ABSENT;
        this.#direct?.openFeed(connection, listens === "1" ? session.setup.links?.program : undefined);
        return this.#direct ? OK : ABSENT;
      },
      another: (_, __, connection) => this.#frameOf(records.another(), connection),
      continue: ([, position = ""]) => {
        inbox.continueFrom(this.#batch[wholeNumber("A position", position)]);
        return OK;
      },
      bytes: ([, index = "0"], _, connection) =>
        this.#offers.bytes(connection, wholeNumber("A position", index)),
      pending: () => flag(inbox.pending),
      stopping,
      send: ([, output = "", metadata = "", segment, context, size], inline) => {
        const filled = size ? wholeNumber("A size", size) : undefined;
        const body = checkedPayload(segment ? this.#written.takeBack(segment, filled) : inline);
        const outlet = instance.outlet(output);
        const sent = (): Frame => {
          this.#direct?.afterSend(output, segment ? body.length : 0);
          // Earlier bindings read the last field as credit for sends that get no answer.
          return { fields: [...stopping().fields, "0"] };
        };
        const send = () => instance.send(outlet, body, checkedMetadata(metadata));
        return traced(send, context)?.then(sent) ?? sent();
      },
      emit: ([, output = "", position = "", segment, context], inline) => {
        const body = checkedPayload(segment ? this.#written.takeBack(segment) : inline);
        return traced(() => records.emit(output, position, body), context)?.then(() => OK) ?? OK;
      },
      lend: ([, output = "", size = ""]) => {
        const [outlet, bytes] = [instance.outlet(output), wholeNumber("A size", size)];
        const segment = this.#written.lend(outlet, bytes)?.segment;
        if (!segment) return ABSENT;
        // With its serial number, the program may post it.
        const serial = outlet.room > bytes ? String(segment.serial) : "";
        return { fields: ["ok", segment.path, String(segment.capacity), serial] };
      },
      "give-back": ([, segment = ""]) => this.#written.takeBack(segment) && OK,
      request: ([, input = "", count = ""]) => {
        instance.request(input, wholeNumber("A count", count));
        return OK;
      },
      wanted: ([, output = ""]) => instance.wanted(instance.outlet(output)).then(flag),
      query: async ([, name = "", limit = ""], body) => {
        const timeout = limit === "" ? undefined : wholeNumber("A timeout", limit);
        const reply = await traced(() =>
          instance.queries.ask(name, new Encoded(checkedPayload(body)), { timeout }),
        );
        return { ...OK, body: reply.payload.bytes };
      },
      reply: async ([, token = ""], body) => {
        const value = new Encoded(checkedPayload(body));
        await this.#takeQuery(token).reply(value);
        return OK;
      },
      fail: async ([, token = "", text = ""]) => {
        await this.#takeQuery(token).fail(text);
        return OK;
      },
      log: ([, name, text = "", fields]) => {
        const level = LEVELS.find((candidate) => candidate === name);
        if (!level) throw new HeadraceError("invalid", `A log level is one of ${LEVELS.join(", ")}.`);
        traced(() => instance.log[level](text, fields ? decodeMetadata(fields) : undefined));
        return OK;
      },
      "begin-span": ([, name = ""]) => this.spans.begin(name),
      "end-span": ([, id = "", attributes = "", error = ""]) => this.spans.end(id, attributes, error),
      params: () => ({ ...OK, body: asJson(instance.params.current) }),
      "watch-params": () => {
        instance.params.watch(inbox.announceParam);
        return OK;
      },
      "stop-dataflow": () => {
        session.daemon.send({ type: "stopDataflow" });
        return OK;
      },
      "input-failure": ([, name = ""]) => this.#failureBehind(name),
      close: () => {
        this.spans.endAll();
        return close().then(() => OK);
      },
      ...records.calls,
      ...tracingCalls(instance),
      ...stateCalls(instance),
      ...storeCalls(instance),
    };
    this.#calls = new Map(Object.entries(calls));
  }

  answer({ fields, body }: Required<Frame>, connection: Connection): Answer {
    this.#direct?.read();
    if (fields[0] === "wake") return undefined;
    if (fields[0] !== "bytes") this.#offers.withdraw(connection);
    const call = this.#calls.get(fields[0]);
    if (this.failure) throw this.failure;
    if (call) return call(fields, body, connection);
    if (fields[0] === NOT_TEXT && ["send", "emit"].includes(fields[1] ?? "") && fields[4])
      this.#written.takeBack(fields[4]);
    if (fields[0] === NOT_TEXT) throw new HeadraceError("invalid", "Names and metadata must be UTF-8.");
    throw new HeadraceError("not-found", `The gateway has no call "${fields[0]?.slice(0, 100)}".`);
  }

  left(connection: Connection): void {
    this.readJournal();
    this.#offers.withdraw(connection);
    this.#instance.inbox.wake();
  }

  /** Applies all that a program has written before its exit. */
  readJournal(): void {
    this.#direct?.read("to the end");
  }

  #next(timeout: string, connection: Connection, batching?: Batching): Promise<NodeEvent | null | undefined> {
    const instance = this.#instance;
    // This thread went on reading while the program worked, so there is nothing to catch up on. Only the acks
    // are due, and they follow the answer, which the program is waiting for.
    if (overdueMs() > 0) setImmediate(() => instance.flush());
    noteTurn();
    instance.inbox.idle.stop();
    instance.inbox.setBatching(batching);
    return instance.inbox.next(timeout === "" ? undefined : wholeNumber("A timeout", timeout), connection);
  }

  /** Like `next`, but if it can, it leaves the waiting and the following messages to the program. */
  async #nextOrLease(timeout: string, id: string, connection: Connection): Promise<Frame> {
    const { inbox, eventTrace, session } = this.#instance;
    this.#direct?.lease?.end();
    this.#batch = [];
    let event = await this.#next("0", connection);
    if (event === undefined && this.#direct?.lease?.grant(id)) {
      inbox.waitElsewhere(session.tracer.clock.now());
      return { fields: ["leased"] };
    }
    if (event === undefined) {
      this.#direct?.lease?.withdraw();
      event = await this.#next(timeout, connection);
    }
    const frame = this.#frameOf(event, connection);
    if (event?.type !== "input") return frame;
    // The end of any other event may have consequences that must not wait.
    if (inbox.isPlainEvent) this.#direct?.lease?.grant(id);
    this.#leasedOn = connection;
    const { activity, message } = eventTrace;
    const journey = message && journeyAfter(message, message.takenAt);
    const [path = "", size = ""] = frame.fields.slice(5);
    const cause = [activity?.tracestate ?? "", activity?.baggage ?? "", journey ? withoutEnd(journey) : ""];
    return { fields: [...frame.fields.slice(0, 5), path, size, ...cause], body: frame.body };
  }

  /** Under a lease there may be no further call on the connection that was last offered a segment. */
  #withdrawLeased(): void {
    if (this.#leasedOn) this.#offers.withdraw(this.#leasedOn);
    this.#leasedOn = undefined;
  }

  readonly #fail = (error: unknown): void => {
    this.failure ??= new HeadraceError("failed", `An earlier call has failed: ${messageOf(error)}`);
  };

  #welcome(): Frame {
    const { session, title, params } = this.#instance;
    const { dataflow, machine, replica, epoch, node } = session.setup;
    const numbers = [replica, node.replicas, Number(session.ledger.durable), epoch - 1].map(String);
    return {
      fields: ["ok", title, dataflow.name, dataflow.id, machine, ...numbers],
      body: asJson(params.current),
    };
  }

  #frameOf(event: NodeEvent | null | undefined, connection: Connection): Frame {
    if (!event) return { fields: [event === null ? "end" : "timeout"] };
    const trace = this.#traceField((event as Arrival).activity ?? this.#instance.eventTrace.activity);
    switch (event.type) {
      case "input": {
        const { payload, delivery } = event as Arrival;
        const { metadata, sentAt = this.#instance.session.tracer.clock.now() } =
          delivery?.message.envelope ?? {};
        const fields = inputFields(event.id, { metadata, sentAt }, trace);
        return this.#offers.complete(fields, delivery?.message ?? { body: payload.bytes }, connection);
      }
      case "query": {
        const token = String(++this.#lastQuery);
        this.#queries.set(token, event);
        if (this.#queries.size > MAX_OPEN_QUERIES)
          this.#queries.delete(this.#queries.keys().next().value as string);
        return { fields: ["query", event.id, token, trace], body: (event as Question).payload.bytes };
      }
      case "external": {
        const { key, revision, bytes }: Change = event.value;
        return { fields: ["changed", event.id, key, String(revision)], body: bytes };
      }
      case "param":
        return {
          fields: ["param", event.id],
          body: event.value === undefined ? undefined : asJson(event.value),
        };
      case "deadline-missed":
        return { fields: [event.type, event.id, String(Math.ceil(event.lateMs))] };
      case "error":
        return { fields: ["error", event.id ?? "", messageOf(event.error)] };
      case "stop":
        return { fields: ["stop"] };
      default:
        return { fields: [event.type, event.id] };
    }
  }

  #traceField(context: TraceContext | undefined): string {
    if (!context) return "";
    return this.#wholeContext ? contextField(context) : context.traceparent;
  }

  /**
   * Describes why an input closed: its failed producer, that one's error, and all of this instance's inputs that it
   * fed.
   */
  #failureBehind(input: string): Frame {
    const { inputs, prefix, session } = this.#instance;
    for (const { node, error } of session.daemon.liveConfig?.failures ?? []) {
      const fed = inputs
        .filter(({ source, query }) => source.kind === "output" && source.node === node && !query)
        .map(({ id }) => id.slice(prefix.length));
      if (fed.includes(input)) return { fields: ["ok", node, error, ...fed] };
    }
    return ABSENT;
  }

  #takeQuery(token: string): QueryEvent {
    const query = this.#queries.get(token);
    if (!query) throw new HeadraceError("invalid", "This query has been answered already.");
    this.#queries.delete(token);
    return query;
  }
}

function inputFields(
  id = "",
  { metadata = "", sentAt }: Pick<Envelope, "metadata" | "sentAt">,
  trace = "",
): string[] {
  return ["input", id, metadata, trace, String(Math.round(sentAt * 1000))];
}
