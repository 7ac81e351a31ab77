/** A process's place in a dataflow, from its greeting to its goodbye: its edges, and what it tells its daemon. */
import { HeadraceError } from "../graph/errors.ts";
import { didYouMean } from "../graph/suggest.ts";
import { Clock } from "../mesh/clock.ts";
import type { Readings } from "../mesh/control/machine.ts";
import type { Setup, Situation } from "../mesh/control/node.ts";
import { Dispatcher } from "../mesh/edge/dispatcher.ts";
import { Inlet, type InletEvents } from "../mesh/edge/inlet.ts";
import { Outlet } from "../mesh/edge/outlet.ts";
import { mergeCounts, TICK_MS } from "../mesh/edge/protocol.ts";
import type { Site, Wiring } from "../mesh/edge/site.ts";
import { Link } from "../mesh/nats/link.ts";
import type { TraceContext } from "../mesh/telemetry/context.ts";
import { samplerFor } from "../mesh/telemetry/sampler.ts";
import type { Span } from "../mesh/telemetry/span.ts";
import { Tracer } from "../mesh/telemetry/tracer.ts";
import type { Inbox } from "./inbox.ts";
import { Line } from "./line.ts";
import { giveTurn, noteTurn, overdueMs } from "./pace.ts";
import { findTicket, type NodeOptions } from "./ticket.ts";

const REPORT_TICKS = 3;
const SPAN_BATCH = 128;

export class Session {
  readonly setup: Setup;
  readonly line: Line;
  readonly link: Link;
  readonly tracer: Tracer;
  readonly #site: Site;
  readonly #stop = new AbortController();
  readonly #outlets = new Map<string, Outlet>();
  readonly #inlets: Inlet[] = [];
  readonly #inboxes: Inbox[] = [];
  readonly #ticker: NodeJS.Timeout;
  #awaited: { condition(): boolean; resolve(): void; reject(error: Error): void } | undefined;
  #spans: Span[] = [];
  #malformed = 0;
  #stalled = false;
  #graceMs = Number.POSITIVE_INFINITY;
  #crash: unknown;
  #closing: Promise<void> | undefined;

  private constructor(line: Line, setup: Setup, link: Link) {
    this.line = line;
    this.setup = setup;
    this.link = link;
    const { dataflow, node, replica, epoch, edges, telemetry } = setup;
    const clock = new Clock();
    this.#site = {
      dataflow: dataflow.id,
      node: node.id,
      replica,
      epoch,
      link,
      dispatcher: new Dispatcher(link),
      clock,
      malformed: this.malformed,
    };
    this.tracer = new Tracer(clock, samplerFor(telemetry), (span) => {
      if (this.#spans.push(span) >= SPAN_BATCH) this.#sendSpans();
    });
    for (const output of node.outputs) {
      const own = edges.filter(({ from }) => from.node === node.id && from.output === output);
      const outlet: Outlet = new Outlet(this.#site, output, own, () => this.#onOutlet(outlet));
      this.#outlets.set(output, outlet);
    }
    let ticks = 0;
    this.#ticker = setInterval(() => this.#tick(++ticks), TICK_MS).unref();
  }

  static async connect(options: NodeOptions): Promise<Session> {
    const line = new Line(await findTicket(options));
    line.hold();
    try {
      const setup = await line.setup;
      return new Session(line, setup, await Link.open(setup.nats));
    } catch (error) {
      line.close();
      throw error;
    }
  }

  /** Aborted as soon as the dataflow is asked to stop. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  openInlet(input: string, events: InletEvents): Inlet {
    const wiring = this.setup.edges.find(({ to }) => to.node === this.setup.node.id && to.input === input);
    const inlet = new Inlet(this.#site, wiring as Wiring, events);
    this.#inlets.push(inlet);
    return inlet;
  }

  /** Proves the edges, and resolves when the whole dataflow starts. */
  async start(inboxes: Inbox[]): Promise<void> {
    this.#inboxes.push(...inboxes);
    this.line.onChange = () => this.#onLine();
    this.#onLine();
    await this.#until(() => [...this.#outlets.values()].every((outlet) => outlet.live));
    this.line.send({ type: "ready" });
    await this.#until(() => this.line.situation?.started === true);

    process.on("beforeExit", this.#beforeExit).on("exit", this.#onExit);
    process.on("uncaughtExceptionMonitor", this.#onCrash);
    for (const inbox of inboxes) inbox.start();
    this.line.letGo();
  }

  /** Returns a promise only if the caller has to wait. */
  send(
    output: string,
    body: Uint8Array,
    metadata: string | undefined,
    cause?: TraceContext,
  ): Promise<void> | undefined {
    const outlet = this.#outlets.get(output);
    if (!outlet) {
      const advice = didYouMean(String(output), this.#outlets.keys()) || ' Add it to the node\'s "outputs".';
      throw new HeadraceError("invalid", `Node "${this.setup.node.id}" has no output "${output}".${advice}`);
    }
    if (this.line.failure && !this.#closing) throw this.line.failure;
    const activity = this.tracer.beginSend(cause, outlet, body.length);
    const { traceparent, tracestate } = activity;
    const credit = outlet.send(body, { sentAt: 0, traceparent, tracestate, metadata });
    if (!credit) {
      this.tracer.end(activity);
      return overdueMs() > 0 ? giveTurn() : undefined;
    }
    this.line.hold();
    return credit.finally(() => {
      this.line.letGo();
      this.tracer.end(activity);
      noteTurn();
    });
  }

  /** The node is taking events again, so it is no longer part of a possible deadlock. */
  noteReading(): void {
    if (this.#stalled) this.#setStalled([...this.#outlets.values()].some(stalls));
  }

  readonly malformed = (): void => {
    this.#malformed++;
  };

  /** Ends the inputs, and resolves once all that was sent has been delivered. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      for (const inbox of this.#inboxes) {
        inbox.finish();
        inbox.end();
      }
      const outlets = [...this.#outlets.values()];
      for (const outlet of outlets) outlet.close();
      this.line.hold();
      await this.#until(() => outlets.every((outlet) => outlet.done)).finally(this.line.letGo);
      this.#sayGoodbye(0);
    })();
    return this.#closing;
  }

  #until(condition: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#awaited = { condition, resolve, reject };
      this.#check();
    });
  }

  #check(): void {
    const awaited = this.#awaited;
    if (awaited?.condition()) awaited.resolve();
    else if (this.line.failure) awaited?.reject(this.line.failure);
    else return;
    this.#awaited = undefined;
  }

  #onOutlet(outlet: Outlet): void {
    if (stalls(outlet)) this.#setStalled(true);
    this.#check();
  }

  #setStalled(stalled: boolean): void {
    this.#stalled = stalled;
    for (const inlet of this.#inlets) if (inlet.wiring.cyclic) inlet.setStalled(stalled);
  }

  #onLine(): void {
    const { situation, failure } = this.line;
    if (failure) this.#abandon(failure);
    else if (situation) this.#follow(situation);
    this.#check();
  }

  #follow({ clockOffset, ended, sent, stop }: Situation): void {
    this.#site.clock.offset = clockOffset;
    if (stop) this.#stopWithin(stop.graceMs);
    for (const life of ended) {
      for (const outlet of this.#outlets.values()) outlet.release(life.node, life.replica);
      for (const inlet of this.#inlets)
        if (inlet.wiring.from.node === life.node) inlet.producerEnded(life, sent);
    }
  }

  /** Half of the grace is for draining the inputs, and the rest for the node's own ending. */
  #stopWithin(graceMs: number): void {
    if (graceMs >= this.#graceMs) return;
    this.#graceMs = graceMs;
    for (const inbox of this.#inboxes) inbox.stop(graceMs / 2);
    this.#stop.abort();
  }

  #abandon(failure: HeadraceError): void {
    clearInterval(this.#ticker);
    this.#unhook();
    this.link.close();
    for (const outlet of this.#outlets.values()) outlet.abort(failure);
    for (const inbox of this.#inboxes) inbox.fail(failure.message);
    this.#stopWithin(0);
  }

  #tick(count: number): void {
    for (const outlet of this.#outlets.values()) outlet.tick();
    for (const inlet of this.#inlets) inlet.tick();
    this.#sendSpans();
    if (count % REPORT_TICKS === 0) this.#report();
  }

  #sendSpans(): void {
    if (this.#spans.length > 0 && !this.line.congested) this.line.send({ type: "spans", spans: this.#spans });
    this.#spans = [];
  }

  #report(): void {
    const readings: Readings = { streams: {}, silentMs: {}, malformed: this.#malformed };
    for (const outlet of this.#outlets.values()) {
      for (const { key, counts, silentMs } of outlet.streams()) {
        readings.streams[key] = counts;
        if (silentMs > 2000) readings.silentMs[key] = silentMs;
      }
    }
    for (const inlet of this.#inlets) {
      for (const { key, counts } of inlet.streams())
        readings.streams[key] = mergeCounts(readings.streams[key], counts);
    }
    this.line.send({ type: "readings", readings });
  }

  #sayGoodbye(code: number): void {
    this.#unhook();
    this.#site.dispatcher.flush();
    this.#report();
    this.#sendSpans();
    this.line.send({ type: "goodbye", code });
  }

  #unhook(): void {
    process.off("beforeExit", this.#beforeExit).off("exit", this.#onExit);
    process.off("uncaughtExceptionMonitor", this.#onCrash);
  }

  readonly #beforeExit = (): void => void this.close();

  readonly #onCrash = (error: unknown): void => {
    this.#crash = error;
  };

  /** Only what can be written at once gets out now. The daemon accounts for the rest. */
  readonly #onExit = (code: number): void => {
    for (const inbox of this.#inboxes) {
      if (code === 0) inbox.finish();
      else inbox.endActivity(this.#crash ?? `the node exited with code ${code}`);
    }
    for (const inlet of this.#inlets) inlet.flush();
    this.#sayGoodbye(code);
  };
}

/** A send that waits on a cycle may be waiting for this very node to read. */
function stalls(outlet: Outlet): boolean {
  return outlet.blocked && outlet.cyclic;
}
