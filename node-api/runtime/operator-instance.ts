/** One running operator, or a whole custom node: its inputs, outputs, state and parameters. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Input } from "../../graph/graph.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Envelope } from "../../mesh/edge/protocol.ts";
import type { Inlet } from "../../mesh/edge/receive/inlet.ts";
import type { Outlet, Routing } from "../../mesh/edge/send/outlet.ts";
import { Outputs } from "../../mesh/edge/send/outputs.ts";
import type { LiveConfig } from "../../mesh/protocol/node.ts";
import type { Readings } from "../../mesh/protocol/readings.ts";
import { beginJourney } from "../../mesh/telemetry/journey.ts";
import type { Logger } from "./daemon-client/reporter.ts";
import type { Arrival } from "./inputs/events.ts";
import { Inbox } from "./inputs/inbox.ts";
import { InputPort } from "./inputs/input-port.ts";
import { QueryClient, Question } from "./inputs/queries.ts";
import { Params } from "./params.ts";
import type { SessionContext } from "./session-context.ts";
import type { Transaction } from "./state/transaction.ts";
import { EventTrace, journeyAfter } from "./tracing/event-trace.ts";
import { giveTurn, overdueMs } from "./yield-turn.ts";

/** The output on which a node sends the records that have failed. */
export const ERROR_OUTPUT = "error";

const POSTED: Routing = { posted: true };

export class OperatorInstance {
  readonly session: SessionContext;
  /** What its ports' ids begin with: `operator/`, or nothing. The author's names for them lack this prefix. */
  readonly prefix: string;
  readonly inputs: Input[];
  /** The outputs by the author's names, in the file's order. */
  readonly outputNames: string[];
  readonly outputs: Outputs;
  readonly inbox: Inbox;
  readonly eventTrace: EventTrace;
  readonly queries: QueryClient;
  readonly log: Logger;
  readonly transaction: Transaction;
  readonly params: Params;
  /**
   * Set for a source of records, which batches its sends, and so calls `checkpoint` itself when its state matches
   * them.
   */
  gathers = false;
  /** Whether it handles the records of a message one at a time, so that a crash can be blamed on one of them. */
  takesRecords = false;
  /** Called when the credit or the readers of an output may have changed. */
  onOutputChange: (() => void) | undefined;
  readonly #ports: InputPort[] = [];
  readonly #inlets: Inlet[] = [];
  readonly #errors: Outlet | undefined;
  #pulled: Outlet[] = [];
  /** Whether no node takes its results. Its failures and its queries do not count. */
  #isLast = false;
  #stalled = false;
  #parked = false;
  #handedOver = false;
  #closing: Promise<void> | undefined;

  constructor(session: SessionContext, operator: string, deadlineMs: number | undefined) {
    const { edges } = session.setup;
    this.session = session;
    this.prefix = operator && `${operator}/`;
    this.inputs = session.portsOf(operator).inputs;
    this.transaction = session.ledger.transactionOf(operator);
    this.params = new Params(session.setup, operator);
    this.eventTrace = new EventTrace(session.tracer);
    this.log = session.reporter.logger(() => this.eventTrace.context, operator ? { operator } : undefined);
    const { outputs } = session.portsOf(operator);
    const forQueries = new Set(this.inputs.map((input) => input.query?.output));
    this.outputNames = outputs.filter((id) => !forQueries.has(id)).map((id) => id.slice(this.prefix.length));
    this.outputs = new Outputs(
      session.edgeContext,
      outputs,
      edges,
      {
        change: (outlet) => this.#onOutlet(outlet),
        hint: (text) => session.reporter.log("warn", text),
      },
      (id) => (session.ledger.durable && !forQueries.has(id) ? this.transaction : undefined),
    );
    this.transaction.outlets.push(...this.outputs.all.filter(({ durable }) => durable));
    this.#errors = this.outputs.find(this.prefix + ERROR_OUTPUT);
    this.#noteConsumers();
    this.inbox = new Inbox(
      session,
      this.eventTrace,
      {
        demand: () => this.demand,
        reading: () => this.#stalled && this.#setStalled(this.outputs.all.some(stalls)),
        finished: () => this.transaction.seal(),
        overdrawn: () => this.#overdrawn,
        ended: () => this.#release(),
      },
      session.ledger.durable ? this.transaction.progress.closed : new Set(),
    );
    this.queries = new QueryClient(session, this.#sendOn);
    for (const input of this.inputs) this.#open(input, deadlineMs);
  }

  /** `unasked` while outputs are pulled and nobody has asked; `over` once nobody ever will. */
  get demand(): "wanted" | "unasked" | "over" {
    if (this.#pulled.length === 0) return "wanted";
    const open = this.#pulled.filter((outlet) => !outlet.abandoned);
    if (open.length === 0) return "over";
    return open.some((outlet) => outlet.wanted) ? "wanted" : "unasked";
  }

  outlet(name: string): Outlet {
    const outlet = this.outputs.find(this.prefix ? this.prefix + name : name);
    if (outlet) return outlet;
    const advice = didYouMean(String(name), this.outputNames) || ' Add it to its "outputs".';
    throw new HeadraceError("invalid", `Node "${this.title}" has no output "${name}".${advice}`);
  }

  get closing(): boolean {
    return this.#closing !== undefined;
  }

  get title(): string {
    return `${this.session.setup.node.id}${this.prefix && `/${this.prefix.slice(0, -1)}`}`;
  }

  /** Returns a promise only if the caller has to wait. */
  send(
    outlet: Outlet,
    body: Uint8Array,
    metadata: string | undefined,
    routing?: Routing,
    eventTrace: EventTrace | null = this.eventTrace,
  ): Promise<void> | undefined {
    const sent = this.transmit(outlet, body, metadata, routing, eventTrace);
    if (this.#handedOver) return sent;
    // A send outside any event commits by itself, with the state that was set before it.
    const pause = this.gathers || this.inbox.busy || this.inbox.ended ? undefined : this.checkpoint();
    if (sent) return pause ? sent.then(() => pause) : sent;
    return pause ?? (overdueMs() > 0 ? giveTurn() : undefined);
  }

  /** A send that a program has made without asking. It has an `envelope` if the program has made that too. */
  post(
    outlet: Outlet,
    body: Uint8Array,
    metadata: string | undefined,
    envelope?: Envelope,
  ): Promise<void> | undefined {
    if (this.#handedOver) return undefined;
    let sent: Promise<void> | undefined;
    if (envelope) {
      const { sentAt: at, traceparent } = envelope;
      const activity = this.eventTrace.beginSend(outlet, body.length, { at, traceparent });
      sent = outlet.send(body, envelope, POSTED);
      this.session.tracer.endSend(activity, outlet, body.length, envelope, at);
      if (outlet === this.#errors) this.session.tailSampler?.offer(activity, "failed", 0);
    } else sent = this.transmit(outlet, body, metadata, POSTED);
    if (!this.gathers && !this.inbox.busy && !this.inbox.ended) this.transaction.seal();
    return sent;
  }

  /** A send whose caller does not pause. Returns a promise only if the message waits for credit. */
  transmit(
    outlet: Outlet,
    body: Uint8Array,
    metadata: string | undefined,
    routing?: Routing,
    eventTrace: EventTrace | null = this.eventTrace,
  ): Promise<void> | undefined {
    const { daemon, tracer } = this.session;
    if (daemon.failure && !this.#closing) throw daemon.failure;
    if (this.#handedOver) return this.#park();
    if (outlet.durable) this.transaction.checkRoom(body.length);
    const bytes = body.length;
    const activity = (eventTrace ?? tracer).beginSend(outlet, bytes);
    const { traceparent, tracestate, baggage, start } = activity;
    const cause = eventTrace?.message;
    const journey = cause && journeyAfter(cause, start);
    const envelope = { sentAt: 0, traceparent, tracestate, baggage, metadata, journey, readers: 0 };
    let credit: Promise<void> | undefined;
    try {
      credit = outlet.send(body, envelope, routing);
    } finally {
      if (!credit) tracer.endSend(activity, outlet, bytes, envelope);
    }
    if (outlet === this.#errors) this.session.tailSampler?.offer(activity, "failed", 0);
    if (!daemon.liveConfig?.started) this.session.changed();
    if (!credit) return undefined;
    envelope.journey ??= beginJourney(start);
    daemon.hold();
    return credit.finally(() => {
      daemon.letGo();
      if (cause) cause.waitedMs += Math.max(0, envelope.sentAt - start);
      tracer.endSend(activity, outlet, bytes, envelope);
    });
  }

  /**
   * Call it when the state matches what has been sent. Returns a promise if the caller has to wait before it goes
   * on.
   */
  checkpoint(): Promise<void> | undefined {
    this.transaction.seal();
    if (this.inbox.frozen && this.#isSource && !this.session.signal.aborted) return this.#park();
    return this.#overdrawn ? this.session.until(() => !this.#overdrawn) : undefined;
  }

  /**
   * For a handover: takes no more messages from other processes. Its senders on a cycle must not wait for it
   * meanwhile.
   */
  freeze(): void {
    this.inbox.frozen = true;
    this.#setStalled(true);
    this.inbox.wake();
  }

  /**
   * Whether it is between events, with nothing left to take. With `impatient`, a source need not have reached its
   * next send.
   */
  isQuiet(impatient: boolean): boolean {
    if (this.#closing) return this.outputs.done;
    if (this.#isSource && !this.inbox.busy && (this.#parked || impatient)) return true;
    return (
      this.inbox.waiting &&
      (this.session.ledger.durable ||
        this.#ports.every(({ inlet }) => !inlet.spec.local || inlet.depth === 0))
    );
  }

  /** Seals the state for the next attempt. Nothing that this one does afterwards counts. */
  sealForHandover(): void {
    if (!this.session.ledger.restartable) this.transaction.seal(true);
    this.#handedOver = true;
  }

  /** Reads only the headers of large messages, since the program maps them itself. */
  readHeadersOnly(): void {
    for (const { inlet } of this.#ports) inlet.headersOnly = true;
  }

  /** Asks a pulled input for more messages. */
  request(name: string, count = 1): void {
    const pulled = this.#ports.filter(({ inlet }) => inlet.spec.pull);
    const port = pulled.find((candidate) => candidate.name === name);
    if (!port) {
      const advice = didYouMean(
        name,
        pulled.map((other) => other.name),
      );
      throw new HeadraceError(
        "invalid",
        `Node "${this.title}" has no input "${name}" with "queue_policy: pull".${advice}`,
      );
    }
    if (!Number.isInteger(count) || count < 1 || count > 65_536) {
      throw new HeadraceError("invalid", `A request is for 1 to 65,536 messages, not ${count}.`);
    }
    port.inlet.request(count);
  }

  /** Resolves to true once a send would not wait, or to false if the dataflow stops or nobody is left to ask. */
  async wanted(outlet: Outlet): Promise<boolean> {
    const isOver = (): boolean => outlet.abandoned || this.session.signal.aborted;
    await this.session.until(() => isOver() || outlet.wanted);
    return !isOver();
  }

  /** Ends the inputs, and resolves once all that was sent has been delivered. `result` is in JSON's terms. */
  close(result?: unknown): Promise<void> {
    this.#closing ??= (async () => {
      const { ledger } = this.session;
      this.inbox.finish();
      this.inbox.end();
      if (ledger.durable) {
        this.markDone(result);
        await this.session.until(() => ledger.idle);
      }
      this.#release(true);
      this.outputs.close();
      await this.session.until(() => this.outputs.done);
      if (!ledger.durable) this.markDone(result);
    })();
    return this.#closing;
  }

  /** Records that it has finished, so that a later attempt will not run it again. */
  markDone(result?: unknown): void {
    if (this.transaction.progress.done) return;
    this.transaction.progress.done = { result };
    this.transaction.dirty = this.session.ledger.restartable;
    this.transaction.seal();
  }

  follow(liveConfig: LiveConfig): void {
    this.outputs.follow(liveConfig);
    this.params.follow(liveConfig.overrides);
    this.#noteConsumers();
    for (const inlet of this.#inlets) inlet.follow(liveConfig);
    if (this.inbox.ended) this.#release();
  }

  tick(): void {
    this.outputs.tick();
    for (const inlet of this.#inlets) inlet.tick(this.inbox.busy);
  }

  /** Acknowledges what has been finished. */
  flush(): void {
    for (const inlet of this.#inlets) inlet.flush();
  }

  measure(readings: Readings): void {
    const idleMs = this.inbox.idle.totalMs;
    this.outputs.measure(readings);
    for (const inlet of this.#inlets) inlet.measure(readings, { idleMs, missedDeadlines: 0 });
    for (const port of this.#ports) port.measure(readings, idleMs, this.inbox.batches);
  }

  readonly #sendOn = (output: string, body: Uint8Array, metadata: string | undefined, routing?: Routing) =>
    this.send(this.outputs.find(output) as Outlet, body, metadata, routing);

  #noteConsumers(): void {
    this.#pulled = this.outputs.all.filter((outlet) => outlet.pulled);
    this.#isLast = this.outputNames.every((name) => name === ERROR_OUTPUT || !this.outlet(name).wired);
  }

  #open(input: Input, deadlineMs: number | undefined): void {
    const { source, query } = input;
    const name = query?.name ?? input.id.slice(this.prefix.length);
    if (source.kind === "timer") this.inbox.addTimer(name, source.periodMs);
    else if (query?.side === "client") this.#inlets.push(this.queries.add(name, query.output, input.id));
    else {
      const lost = (count: number): void =>
        this.inbox.fail(
          `Node "${source.node}" ended before it had delivered all. Messages lost on input "${name}": ${count}.`,
          name,
        );
      const durability = this.session.ledger.durable ? this.transaction : undefined;
      const inlet = this.session.openInlet(input.id, { change: this.inbox.wake, lost }, durability);
      if (durability) durability.inlets.push(inlet);
      const toQuery =
        query &&
        ((arrival: Arrival) =>
          Question.of(arrival, this.session.tracer.clock.now(), query.output, this.#sendOn));
      const port = new InputPort(this.session, {
        name,
        input,
        inlet,
        deadlineMs,
        toQuery,
        isLast: () => this.#isLast && !query,
        takesRecords: () => this.takesRecords,
        wake: this.inbox.wake,
      });
      this.#inlets.push(inlet);
      this.#ports.push(port);
      this.inbox.addPort(port);
    }
  }

  get #isSource(): boolean {
    return this.#ports.length === 0;
  }

  get #overdrawn(): boolean {
    const { ledger } = this.session;
    return (
      ledger.durable && (ledger.congested || this.transaction.outlets.some(({ overdrawn }) => overdrawn))
    );
  }

  /** The process ends before this resolves, unless the dataflow stops first. */
  #park(): Promise<void> {
    this.#parked = true;
    this.session.changed();
    return this.session.until(() => this.session.signal.aborted && !this.#handedOver);
  }

  /**
   * Tells its senders that it takes no more. If it may yet be restarted they must keep what it has not finished,
   * and hear of its end from the coordinator, unless waiting for that could hold up its own end.
   */
  #release(closed = false): void {
    const { ledger, signal, setup } = this.session;
    const final = !ledger.restartable || signal.aborted || (ledger.durable && closed);
    const shared = (setup.node.operators?.length ?? 0) > 1;
    for (const inlet of closed ? this.#inlets : this.#ports.map((port) => port.inlet)) {
      if (final || (!ledger.durable && (shared || inlet.spec.cyclic))) inlet.leave();
    }
  }

  #onOutlet(outlet: Outlet): void {
    if (stalls(outlet)) this.#setStalled(true);
    this.onOutputChange?.();
    if (outlet.pulled || outlet.durable) this.inbox.wake();
    this.session.changed();
  }

  #setStalled(stalled: boolean): void {
    this.#stalled = stalled;
    for (const inlet of this.#inlets) if (inlet.spec.cyclic) inlet.setStalled(stalled);
  }
}

/** A send that waits on a cycle may be waiting for this very instance to read. */
function stalls(outlet: Outlet): boolean {
  return (outlet.blocked || outlet.overdrawn) && outlet.cyclic;
}
