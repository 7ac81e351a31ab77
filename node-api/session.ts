/** A process's place in a dataflow, from its greeting to its goodbye. */
import { operatorOf } from "../graph/edges.ts";
import type { HeadraceError } from "../graph/errors.ts";
import type { Input } from "../graph/graph.ts";
import { Clock } from "../mesh/clock.ts";
import type { Ticket } from "../mesh/control/api.ts";
import type { PortTypes } from "../mesh/control/machine.ts";
import type { Injection, Setup, Situation } from "../mesh/control/node.ts";
import { Dispatcher } from "../mesh/edge/dispatcher.ts";
import { Inlet, type InletEvents } from "../mesh/edge/inlet.ts";
import { Loopback } from "../mesh/edge/loopback.ts";
import { TICK_MS } from "../mesh/edge/protocol.ts";
import type { Site, Wiring } from "../mesh/edge/site.ts";
import { Link } from "../mesh/nats/link.ts";
import { samplerFor } from "../mesh/telemetry/sampler.ts";
import { Tracer } from "../mesh/telemetry/tracer.ts";
import { Line } from "./line.ts";
import { Reporter } from "./reporter.ts";
import { findTicket, type NodeOptions } from "./ticket.ts";
import type { Unit } from "./unit.ts";

const REPORT_TICKS = 3;

interface Waiter {
  condition(): boolean;
  resolve(): void;
  reject(error: Error): void;
}

export class Session {
  readonly setup: Setup;
  readonly line: Line;
  readonly link: Link;
  readonly site: Site;
  readonly tracer: Tracer;
  readonly reporter: Reporter;
  readonly #stop = new AbortController();
  readonly #units: Unit[] = [];
  readonly #incoming: Map<string, Wiring>;
  readonly #ports = new Map<string, { inputs: Input[]; outputs: string[] }>();
  readonly #ticker: NodeJS.Timeout;
  readonly #waiters = new Set<Waiter>();
  #checking = false;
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
    const ways = { link, dispatcher: new Dispatcher(link), loopback: new Loopback() };
    this.site = {
      dataflow: dataflow.id,
      node: node.id,
      replica,
      epoch,
      ...ways,
      clock,
      malformed: this.reporter.malformed,
    };
    this.tracer = new Tracer(clock, samplerFor(telemetry), this.reporter.span);
    this.#incoming = new Map(
      edges.filter(({ to }) => to.node === node.id).map((wiring) => [wiring.to.input, wiring]),
    );
    for (const input of node.inputs) this.portsOf(operatorOf(node, input.id)).inputs.push(input);
    for (const output of node.outputs) this.portsOf(operatorOf(node, output)).outputs.push(output);
    let ticks = 0;
    this.#ticker = setInterval(() => this.#tick(++ticks), TICK_MS).unref();
  }

  static async connect(options: NodeOptions | Ticket): Promise<Session> {
    const line = new Line("secret" in options ? options : await findTicket(options));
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

  /** The dataflow is stopping because a node has failed, so what this one has seen may be incomplete. */
  get failed(): boolean {
    return this.line.failure !== undefined || this.line.situation?.stop?.failed === true;
  }

  portsOf(operator: string): { inputs: Input[]; outputs: string[] } {
    const ports = this.#ports.get(operator) ?? { inputs: [], outputs: [] };
    this.#ports.set(operator, ports);
    return ports;
  }

  add(unit: Unit): void {
    this.#units.push(unit);
  }

  openInlet(input: string, events: InletEvents): Inlet {
    return new Inlet(this.site, this.#incoming.get(input) as Wiring, events);
  }

  /** Proves the edges, and resolves when the whole dataflow starts. */
  async start(types?: PortTypes): Promise<void> {
    this.line.onChange = () => this.#onLine();
    this.line.onInject = (injection) => this.#inject(injection);
    this.#onLine();
    await this.until(() => this.#units.every(({ outputs }) => outputs.live));
    this.line.send({ type: "ready", types });
    await this.until(() => this.line.situation?.started === true);

    process.on("beforeExit", this.#beforeExit).on("exit", this.#onExit);
    process.on("uncaughtExceptionMonitor", this.#onCrash);
    for (const { inbox } of this.#units) inbox.start();
    this.line.letGo();
  }

  /** Closes every unit, and says goodbye. */
  close(): Promise<void> {
    this.#closing ??= Promise.all(this.#units.map((unit) => unit.close())).then(() => this.#sayGoodbye(0));
    return this.#closing;
  }

  /** Ends with a failure, in a process that lives on. */
  fail(cause: string): void {
    // The daemon hangs up in answer, which must release everything even if the start never came.
    this.line.onChange = () => this.#onLine();
    this.#sayGoodbye(1, cause);
  }

  /** Keeps the process alive until the condition holds. It rejects if the daemon goes first. */
  async until(condition: () => boolean): Promise<void> {
    if (condition()) return;
    this.line.hold();
    await new Promise<void>((resolve, reject) => {
      this.#waiters.add({ condition, resolve, reject });
      this.changed();
    }).finally(this.line.letGo);
  }

  /** Something that a condition looks at may have changed. They are checked once for a run of changes. */
  changed(): void {
    if (this.#checking || this.#waiters.size === 0) return;
    this.#checking = true;
    queueMicrotask(() => {
      this.#checking = false;
      for (const waiter of this.#waiters) {
        if (waiter.condition()) waiter.resolve();
        else if (this.line.failure) waiter.reject(this.line.failure);
        else continue;
        this.#waiters.delete(waiter);
      }
    });
  }

  #inject({ output, body, metadata }: Injection): Promise<void> | undefined {
    for (const unit of this.#units) {
      const outlet = unit.outputs.find(output);
      if (outlet) return unit.send(outlet, Buffer.from(body, "base64"), metadata, undefined, null);
    }
    throw new Error(`Node "${this.setup.node.id}" has no output "${output}".`);
  }

  #onLine(): void {
    const { situation, failure } = this.line;
    if (failure) this.#abandon(failure);
    else if (situation) this.#follow(situation);
    this.changed();
  }

  #follow(situation: Situation): void {
    this.site.clock.offset = situation.clockOffset;
    if (situation.stop) this.#stopWithin(situation.stop.graceMs);
    for (const unit of this.#units) unit.follow(situation);
  }

  /** Half of the grace is for draining the inputs, and the rest for the node's own ending. */
  #stopWithin(graceMs: number): void {
    if (graceMs >= this.#graceMs) return;
    this.#graceMs = graceMs;
    for (const { inbox } of this.#units) inbox.stop(graceMs / 2);
    this.#stop.abort();
  }

  #abandon(failure: HeadraceError): void {
    clearInterval(this.#ticker);
    this.#unhook();
    this.link.close();
    for (const { outputs, inbox } of this.#units) {
      outputs.abort(failure);
      inbox.fail(failure.message);
    }
    this.#stopWithin(0);
  }

  #tick(count: number): void {
    for (const unit of this.#units) unit.tick();
    this.reporter.flush();
    if (count % REPORT_TICKS === 0) this.#report();
  }

  #report(): void {
    this.reporter.report(this.site.clock.now(), (readings) => {
      for (const unit of this.#units) unit.measure(readings);
    });
  }

  #sayGoodbye(code: number, cause?: string): void {
    this.#unhook();
    for (const unit of this.#units) unit.flush();
    this.site.dispatcher.flush();
    this.reporter.flush();
    this.#report();
    this.line.send({ type: "goodbye", code, cause });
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
    for (const { inbox, work } of this.#units) {
      if (code === 0) inbox.finish();
      else work.end(this.#crash ?? `the node exited with code ${code}`);
    }
    this.#sayGoodbye(code);
  };
}
