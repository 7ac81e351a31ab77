/**
 * A node process's connection to its dataflow, from its start to its exit. It holds the process's operator
 * instances.
 */

import { operatorOf } from "../../graph/edges.ts";
import { type HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Input } from "../../graph/graph.ts";
import type { Site } from "../../mesh/edge/context.ts";
import { Dispatcher } from "../../mesh/edge/dispatcher.ts";
import type { Keeper } from "../../mesh/edge/durability.ts";
import { Loopback } from "../../mesh/edge/loopback.ts";
import { TICK_MS } from "../../mesh/edge/protocol.ts";
import { Inlet, type InletEvents } from "../../mesh/edge/receive/inlet.ts";
import { Link } from "../../mesh/nats/link.ts";
import type { Ticket } from "../../mesh/protocol/api.ts";
import type { Wiring } from "../../mesh/protocol/edge-spec.ts";
import type { Outcome, PortTypes } from "../../mesh/protocol/machine.ts";
import type { Injection, ParamCheck, Setup, Situation } from "../../mesh/protocol/node.ts";
import { token } from "../../mesh/protocol/subjects.ts";
import { SharedMemory } from "../../mesh/shared-memory/shared-memory.ts";
import { Clock } from "../../mesh/system/clock.ts";
import { samplerFor } from "../../mesh/telemetry/sampler.ts";
import { Tracer } from "../../mesh/telemetry/tracer.ts";
import { Line } from "./daemon-client/daemon-connection.ts";
import { Reporter } from "./daemon-client/reporter.ts";
import { findTicket, type NodeOptions } from "./daemon-client/ticket.ts";
import { Letters } from "./dead-letters.ts";
import { flushOutput } from "./flush-output.ts";
import { handOver } from "./handover.ts";
import { Health } from "./health.ts";
import { Unit } from "./operator-instance.ts";
import type { SessionContext } from "./session-context.ts";
import { Ledger } from "./state/ledger.ts";

const REPORT_TICKS = 3;
/** The grace of a stop that a producer reports, until the daemon gives the real one. */
const LONGEST_GRACE_MS = 3_600_000;

interface Waiter {
  condition(): boolean;
  resolve(): void;
  reject(error: Error): void;
}

export class Session implements SessionContext {
  readonly setup: Setup;
  readonly line: Line;
  readonly link: Link;
  readonly site: Site;
  readonly tracer: Tracer;
  readonly reporter: Reporter;
  readonly letters = new Letters(this, () => this.#wakeAll());
  /** Set by `connect`. */
  ledger!: Ledger;
  readonly #health = new Health(this);
  readonly #stop = new AbortController();
  readonly #news = {
    stopping: false,
    failed: false,
    heard: (failed: boolean) => this.#hearOfStop(LONGEST_GRACE_MS, failed),
  };
  readonly #units: Unit[] = [];
  readonly #incoming: Map<string, Wiring>;
  readonly #ports = new Map<string, { inputs: Input[]; outputs: string[] }>();
  readonly #ticker: NodeJS.Timeout;
  readonly #waiters = new Set<Waiter>();
  #checking = false;
  #started = false;
  #handingOver = false;
  #graceMs = Number.POSITIVE_INFINITY;
  #crash: unknown;
  #closing: Promise<void> | undefined;

  private constructor(line: Line, setup: Setup, link: Link) {
    this.line = line;
    this.setup = setup;
    this.link = link;
    this.reporter = new Reporter(line);
    const { dataflow, node, replica, epoch, since, edges, telemetry } = setup;
    const clock = new Clock();
    const ways = { link, dispatcher: new Dispatcher(link), loopback: new Loopback() };
    this.site = {
      dataflow: dataflow.id,
      node: node.id,
      machine: token(setup.machine),
      memory: setup.memory && new SharedMemory(setup.memory, (text) => this.reporter.log("warn", text)),
      replica,
      epoch,
      lineage: since,
      news: this.#news,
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

  static async connect(options: NodeOptions | (Ticket & { pid?: number })): Promise<Session> {
    const line = new Line("secret" in options ? options : await findTicket(options));
    line.hold();
    try {
      const setup = await line.setup;
      const session = new Session(line, setup, await Link.open(setup.nats));
      session.ledger = await Ledger.open(line, setup, {
        committed: () => session.#wakeAll(),
        failed: (error) => session.#onLedgerFailure(error),
        warn: (text) => session.reporter.log("warn", text),
      });
      return session;
    } catch (error) {
      line.close();
      throw error;
    }
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  get failed(): boolean {
    return this.#news.failed;
  }

  portsOf(operator: string): { inputs: Input[]; outputs: string[] } {
    const ports = this.#ports.get(operator) ?? { inputs: [], outputs: [] };
    this.#ports.set(operator, ports);
    return ports;
  }

  /** Opens the ports of one operator, or with no id those of a custom node. */
  addUnit(operator = "", deadlineMs = this.setup.node.deadlineMs): Unit {
    const unit = new Unit(this, operator, deadlineMs);
    this.#units.push(unit);
    return unit;
  }

  openInlet(input: string, events: InletEvents, keeper?: Keeper): Inlet {
    return new Inlet(this.site, this.#incoming.get(input) as Wiring, events, keeper);
  }

  /** Connects the edges, and resolves when the whole dataflow starts. */
  async start(types?: PortTypes): Promise<void> {
    this.line.onChange = () => this.#onLine();
    this.line.onInject = (injection) => this.#inject(injection);
    this.line.onCheckParams = (check) => this.#checkParams(check);
    this.#onLine();
    // One that joins a running dataflow does not wait for its consumers, which may be down themselves.
    const isLate = (): boolean => this.line.situation?.started === true;
    await this.until(() => isLate() || this.#units.every(({ outputs }) => outputs.live));
    this.line.send({ type: "ready", types });
    await this.until(isLate);
    this.#started = true;
    // The first pulse must be out before the first event, which may never give the event loop back.
    this.#health.tick(this.#units);

    process.on("beforeExit", this.#beforeExit).on("exit", this.#onExit);
    process.on("uncaughtExceptionMonitor", this.#onCrash);
    for (const { inbox } of this.#units) inbox.start();
    this.line.letGo();
    this.#onLine();
  }

  /**
   * Closes every operator instance, and tells the daemon. In the middle of an event, the call may come from a
   * `finally` on the way to a crash. So a node that would be restarted leaves the event unfinished until its process
   * exits without error.
   */
  close(): Promise<void> {
    const [unit] = this.#units;
    if (!this.ledger.watchful || this.signal.aborted || !unit?.inbox.busy || this.#closing)
      return this.#closeNow();
    return this.until(
      () => this.ledger.durable || unit.outputs.all.some(({ cyclic }) => cyclic) || unit.outputs.settled,
    );
  }

  #closeNow(): Promise<void> {
    this.#closing ??= Promise.all(this.#units.map((unit) => unit.close())).then(() => this.#sayGoodbye(0));
    return this.#closing;
  }

  /** Reports a failure, in a process that goes on running. */
  fail(cause: string): void {
    // The daemon closes the connection in answer, and that must release everything even if the start never came.
    this.line.onChange = () => this.#onLine();
    this.#sayGoodbye(1, cause);
  }

  async until(condition: () => boolean): Promise<void> {
    if (condition()) return;
    this.line.hold();
    await new Promise<void>((resolve, reject) => {
      this.#waiters.add({ condition, resolve, reject });
      this.changed();
    }).finally(this.line.letGo);
  }

  committed(): Promise<void> {
    // The commit that is under way may lack some of what is sealed, so it takes the one after it too.
    const enough = this.ledger.commits + 2;
    return this.until(() => this.ledger.idle || this.ledger.commits >= enough);
  }

  /** The conditions are checked once for a run of changes. */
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

  #checkParams({ operator, overrides }: ParamCheck): boolean {
    const unit = this.#units.find(({ prefix }) => prefix.slice(0, -1) === operator);
    if (!unit) throw new Error(`Node "${this.setup.node.id}" is not running the operator "${operator}" yet.`);
    unit.params.validate(Object.fromEntries(overrides.map(({ key, value }) => [key, value])));
    return !unit.params.watched;
  }

  #onLine(): void {
    const { situation, failure } = this.line;
    if (failure) this.#abandon(failure);
    else if (situation) this.#follow(situation);
    this.changed();
  }

  #follow(situation: Situation): void {
    this.site.clock.offset = situation.clockOffset;
    if (situation.stop) this.#hearOfStop(situation.stop.graceMs, situation.stop.failed);
    for (const unit of this.#units) unit.follow(situation);
    this.letters.follow(situation.letters);
    if (situation.suspend && this.#started && !this.#handingOver) void this.#handOver(situation.suspend);
  }

  async #handOver(mode: "now" | "drained"): Promise<void> {
    this.#handingOver = true;
    if (!(await handOver(this, this.#units, mode).catch(() => false))) return;
    this.#sayGoodbye(0, undefined, mode === "now" ? "suspended" : "drained");
    await flushOutput();
    process.exit(0);
  }

  #wakeAll(): void {
    for (const { inbox } of this.#units) inbox.wake();
    this.changed();
  }

  #onLedgerFailure(error: unknown): void {
    if (this.line.failure) return;
    if (this.ledger.durable) {
      console.error(`Node "${this.setup.node.id}" cannot commit: ${messageOf(error)}`);
      process.exit(1);
    }
    this.reporter.log("warn", `The state is no longer being saved: ${messageOf(error)}`);
    this.changed();
  }

  /** Half of the grace is for draining the inputs, and the rest for the node's own ending. */
  #hearOfStop(graceMs: number, failed: boolean): void {
    this.#news.stopping = true;
    this.#news.failed ||= failed;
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
    this.#hearOfStop(0, true);
  }

  #tick(count: number): void {
    for (const unit of this.#units) unit.tick();
    this.site.memory?.tick();
    if (this.#started) this.#health.tick(this.#units);
    if (this.#handingOver) this.changed();
    this.reporter.flush();
    if (count % REPORT_TICKS === 0) this.#report();
  }

  #report(): void {
    this.reporter.report(this.site.clock.now(), (readings) => {
      for (const unit of this.#units) unit.measure(readings);
    });
  }

  #sayGoodbye(code: number, cause?: string, outcome?: Outcome): void {
    this.#unhook();
    this.line.block();
    if (code !== 0) this.letters.blameLatest();
    this.ledger.commitNow();
    for (const unit of this.#units) unit.flush();
    this.site.dispatcher.flush();
    this.reporter.flush();
    this.#report();
    this.line.send({
      type: "goodbye",
      code,
      cause,
      outcome: outcome ?? (this.#units.every(({ inbox }) => inbox.complete) ? "complete" : undefined),
    });
  }

  #unhook(): void {
    process.off("beforeExit", this.#beforeExit).off("exit", this.#onExit);
    process.off("uncaughtExceptionMonitor", this.#onCrash);
  }

  readonly #beforeExit = (code: number): void => {
    if (code === 0 || !this.ledger.watchful) void this.#closeNow();
  };

  readonly #onCrash = (error: unknown): void => {
    this.#crash = error;
  };

  /** Only what can be written at once gets out now. The daemon accounts for the rest. */
  readonly #onExit = (code: number): void => {
    for (const unit of this.#units) {
      if (code !== 0) unit.work.end(this.#crash ?? `the node exited with code ${code}`);
      else {
        unit.inbox.finish();
        unit.markDone();
      }
    }
    // What a durable node commits only now is delivered by one more life.
    this.#sayGoodbye(code, undefined, code === 0 && this.ledger.durable ? "suspended" : undefined);
  };
}
