/** A process's place in a dataflow, from its greeting to its goodbye: its edges, and what it tells its daemon. */
import type { HeadraceError } from "../graph/errors.ts";
import { Clock } from "../mesh/clock.ts";
import type { Setup, Situation } from "../mesh/control/node.ts";
import { Dispatcher } from "../mesh/edge/dispatcher.ts";
import { Inlet, type InletEvents } from "../mesh/edge/inlet.ts";
import type { Outlet } from "../mesh/edge/outlet.ts";
import { Outputs } from "../mesh/edge/outputs.ts";
import { TICK_MS } from "../mesh/edge/protocol.ts";
import type { Site, Wiring } from "../mesh/edge/site.ts";
import { Link } from "../mesh/nats/link.ts";
import { samplerFor } from "../mesh/telemetry/sampler.ts";
import { Tracer } from "../mesh/telemetry/tracer.ts";
import type { Inbox } from "./inbox.ts";
import { Line } from "./line.ts";
import { giveTurn, noteTurn, overdueMs } from "./pace.ts";
import { Reporter } from "./reporter.ts";
import { findTicket, type NodeOptions } from "./ticket.ts";
import type { Work } from "./work.ts";

const REPORT_TICKS = 3;

export class Session {
  readonly setup: Setup;
  readonly line: Line;
  readonly link: Link;
  readonly tracer: Tracer;
  readonly reporter: Reporter;
  readonly #site: Site;
  readonly #stop = new AbortController();
  readonly #outputs: Outputs;
  readonly #inlets: Inlet[] = [];
  readonly #inboxes: Inbox[] = [];
  readonly #ticker: NodeJS.Timeout;
  #awaited: { condition(): boolean; resolve(): void; reject(error: Error): void } | undefined;
  #stalled = false;
  #graceMs = Number.POSITIVE_INFINITY;
  #crash: unknown;
  #closing: Promise<void> | undefined;

  private constructor(line: Line, setup: Setup, link: Link) {
    this.line = line;
    this.setup = setup;
    this.link = link;
    this.reporter = new Reporter(line);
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
      malformed: this.reporter.malformed,
    };
    this.tracer = new Tracer(clock, samplerFor(telemetry), this.reporter.span);
    this.#outputs = new Outputs(this.#site, node.outputs, edges, {
      change: (outlet) => this.#onOutlet(outlet),
      hint: (text) => this.reporter.log("warn", text),
    });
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
    this.line.onInject = ({ output, body, metadata }) =>
      this.send(output, Buffer.from(body, "base64"), metadata);
    this.#onLine();
    await this.#until(() => this.#outputs.live);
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
    work?: Work,
  ): Promise<void> | undefined {
    const outlet = this.#outputs.get(output);
    if (this.line.failure && !this.#closing) throw this.line.failure;
    const activity = (work ?? this.tracer).beginSend(outlet, body.length);
    const envelope = {
      sentAt: 0,
      traceparent: activity.traceparent,
      tracestate: activity.tracestate,
      metadata,
    };
    const credit = outlet.send(body, envelope);
    if (!credit) {
      this.tracer.endSend(activity, envelope.sentAt);
      return overdueMs() > 0 ? giveTurn() : undefined;
    }
    this.line.hold();
    return credit.finally(() => {
      this.line.letGo();
      this.tracer.endSend(activity, envelope.sentAt, envelope.sentAt > 0 ? undefined : "it was not sent");
      noteTurn();
    });
  }

  /** The node is taking events again, so it is no longer part of a possible deadlock. */
  noteReading(): void {
    if (this.#stalled) this.#setStalled(this.#outputs.all.some(stalls));
  }

  /** Ends the inputs, and resolves once all that was sent has been delivered. */
  close(): Promise<void> {
    this.#closing ??= (async () => {
      for (const inbox of this.#inboxes) {
        inbox.finish();
        inbox.end();
      }
      this.#outputs.close();
      this.line.hold();
      await this.#until(() => this.#outputs.done).finally(this.line.letGo);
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

  #follow({ clockOffset, ended, sent, stop, taps }: Situation): void {
    this.#site.clock.offset = clockOffset;
    if (stop) this.#stopWithin(stop.graceMs);
    this.#outputs.follow(ended, taps);
    for (const life of ended) {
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
    this.#outputs.abort(failure);
    for (const inbox of this.#inboxes) inbox.fail(failure.message);
    this.#stopWithin(0);
  }

  #tick(count: number): void {
    this.#outputs.tick();
    for (const inlet of this.#inlets) inlet.tick();
    this.reporter.flush();
    if (count % REPORT_TICKS === 0) this.#report();
  }

  #report(): void {
    this.reporter.report(this.#site.clock.now(), (readings) => {
      this.#outputs.measure(readings);
      for (const inbox of this.#inboxes) inbox.measure(readings);
    });
  }

  #sayGoodbye(code: number): void {
    this.#unhook();
    this.#site.dispatcher.flush();
    this.reporter.flush();
    this.#report();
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
      else inbox.work.end(this.#crash ?? `the node exited with code ${code}`);
    }
    for (const inlet of this.#inlets) inlet.flush();
    this.#sayGoodbye(code);
  };
}

/** A send that waits on a cycle may be waiting for this very node to read. */
function stalls(outlet: Outlet): boolean {
  return outlet.blocked && outlet.cyclic;
}
