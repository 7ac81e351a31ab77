/**
 * A node process's connection to its dataflow, from its start to its exit. It holds the process's operator
 * instances.
 */

import { operatorOf } from "../../graph/edges.ts";
import { type HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Input } from "../../graph/graph.ts";
import type { EdgeContext } from "../../mesh/edge/context.ts";
import { DirectLinks } from "../../mesh/edge/direct/links.ts";
import { Dispatcher } from "../../mesh/edge/dispatcher.ts";
import type { EdgeDurability } from "../../mesh/edge/durability.ts";
import { Loopback } from "../../mesh/edge/loopback.ts";
import { TICK_MS } from "../../mesh/edge/protocol.ts";
import { Inlet, type InletEvents } from "../../mesh/edge/receive/inlet.ts";
import { Link } from "../../mesh/nats/link.ts";
import type { Ticket } from "../../mesh/protocol/api.ts";
import type { EdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { Outcome, PortTypes } from "../../mesh/protocol/machine.ts";
import type { Injection, LiveConfig, ParamCheck, Setup } from "../../mesh/protocol/node.ts";
import { token } from "../../mesh/protocol/subjects.ts";
import { SharedMemory } from "../../mesh/shared-memory/shared-memory.ts";
import { Clock } from "../../mesh/system/clock.ts";
import { explicitSampler, samplerFor } from "../../mesh/telemetry/sampler.ts";
import { Tracer } from "../../mesh/telemetry/tracer.ts";
import { DaemonConnection } from "./daemon-client/daemon-connection.ts";
import { Reporter } from "./daemon-client/reporter.ts";
import { findTicket, type NodeOptions } from "./daemon-client/ticket.ts";
import { DeadLetters } from "./dead-letters.ts";
import { flushOutput } from "./flush-output.ts";
import { handOver } from "./handover.ts";
import { Health } from "./health.ts";
import { OperatorInstance } from "./operator-instance.ts";
import type { SessionContext } from "./session-context.ts";
import { Ledger } from "./state/ledger.ts";
import { TailSampler } from "./tracing/tail-sampler.ts";

const REPORT_TICKS = 3;
/** The grace of a stop that a producer reports, until the daemon gives the real one. */
const LONGEST_GRACE_MS = 3_600_000;

interface Waiter {
  condition(): boolean;
  resolve(): void;
  reject(error: Error): void;
}

export class Session implements SessionContext {
  /** Set by `headrace/testing`. Within a test it gives the session that `connect` then returns. */
  static standIn: (() => Promise<Session> | undefined) | undefined;
  readonly setup: Setup;
  readonly daemon: DaemonConnection;
  readonly link: Link;
  readonly edgeContext: EdgeContext;
  readonly tracer: Tracer;
  readonly tailSampler: TailSampler | undefined;
  readonly reporter: Reporter;
  readonly letters = new DeadLetters(this, () => this.#wakeAll());
  /** Set by `connect`. */
  ledger!: Ledger;
  readonly #health = new Health(this);
  readonly #stop = new AbortController();
  readonly #news = {
    stopping: false,
    failed: false,
    heard: (failed: boolean) => this.#onStop(LONGEST_GRACE_MS, failed),
  };
  readonly #instances: OperatorInstance[] = [];
  readonly #incoming: Map<string, EdgeSpec>;
  readonly #ports = new Map<string, { inputs: Input[]; outputs: string[] }>();
  readonly #ticker: NodeJS.Timeout;
  readonly #waiters = new Set<Waiter>();
  #checking = false;
  #started = false;
  #handingOver = false;
  #graceMs = Number.POSITIVE_INFINITY;
  #crash: unknown;
  #closing: Promise<void> | undefined;

  private constructor(daemon: DaemonConnection, setup: Setup, link: Link) {
    this.daemon = daemon;
    this.setup = setup;
    this.link = link;
    this.reporter = new Reporter(daemon);
    const { dataflow, node, replica, epoch, since, edges, telemetry } = setup;
    const clock = new Clock();
    const ways = { link, dispatcher: new Dispatcher(link), loopback: new Loopback() };
    this.edgeContext = {
      dataflow: dataflow.id,
      node: node.id,
      machine: token(setup.machine),
      memory: setup.memory && new SharedMemory(setup.memory, (text) => this.reporter.log("warn", text)),
      replica,
      epoch,
      lineage: since,
      news: this.#news,
      ...ways,
      links: setup.links && new DirectLinks(setup.links, setup.memory?.folder, this.reporter.malformed),
      clock,
      malformed: this.reporter.malformed,
    };
    const { span } = this.reporter;
    this.tailSampler = explicitSampler(telemetry) ? undefined : new TailSampler(setup, link, span);
    this.tracer = new Tracer(clock, samplerFor(telemetry), span, this.tailSampler);
    this.#incoming = new Map(
      edges.filter(({ to }) => to.node === node.id).map((spec) => [spec.to.input, spec]),
    );
    for (const input of node.inputs) this.portsOf(operatorOf(node, input.id)).inputs.push(input);
    for (const output of node.outputs) this.portsOf(operatorOf(node, output)).outputs.push(output);
    let ticks = 0;
    this.#ticker = setInterval(() => this.#tick(++ticks), TICK_MS).unref();
  }

  static async connect(options: NodeOptions | (Ticket & { pid?: number })): Promise<Session> {
    const standIn = Session.standIn?.();
    if (standIn) return standIn;
    const ticket = "secret" in options ? options : await findTicket(options);
    return Session.open(new DaemonConnection(ticket));
  }

  static async open(daemon: DaemonConnection, link?: Link): Promise<Session> {
    daemon.hold();
    try {
      const setup = await daemon.setup;
      const session = new Session(daemon, setup, link ?? (await Link.open(setup.nats)));
      session.ledger = await Ledger.open(daemon, setup, {
        committed: () => session.#wakeAll(),
        failed: (error) => session.#onLedgerFailure(error),
        warn: (text) => session.reporter.log("warn", text),
      });
      return session;
    } catch (error) {
      daemon.close();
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
  addInstance(operator = "", deadlineMs = this.setup.node.deadlineMs): OperatorInstance {
    const instance = new OperatorInstance(this, operator, deadlineMs);
    this.#instances.push(instance);
    return instance;
  }

  openInlet(input: string, events: InletEvents, durability?: EdgeDurability): Inlet {
    return new Inlet(this.edgeContext, this.#incoming.get(input) as EdgeSpec, events, durability);
  }

  /** Connects the edges, and resolves when the whole dataflow starts. */
  async start(types?: PortTypes): Promise<void> {
    this.daemon.onChange = () => this.#onDaemonChange();
    this.daemon.onInject = (injection) => this.#inject(injection);
    this.daemon.onCheckParams = (check) => this.#checkParams(check);
    this.#onDaemonChange();
    // One that joins a running dataflow does not wait for its consumers, which may be down themselves.
    const isLate = (): boolean => this.daemon.liveConfig?.started === true;
    await this.until(() => isLate() || this.#instances.every(({ outputs }) => outputs.live));
    this.daemon.send({ type: "ready", types });
    await this.until(isLate);
    this.#started = true;
    // The first pulse must be out before the first event, which may never give the event loop back.
    this.#health.tick(this.#instances);

    process.on("beforeExit", this.#beforeExit).on("exit", this.#onExit);
    process.on("uncaughtExceptionMonitor", this.#onCrash);
    for (const { inbox } of this.#instances) inbox.start();
    this.daemon.letGo();
    this.#onDaemonChange();
  }

  /**
   * Closes every operator instance, and tells the daemon. In the middle of an event, the call may come from a
   * `finally` on the way to a crash. So a node that would be restarted leaves the event unfinished until its process
   * exits without error.
   */
  close(): Promise<void> {
    const [instance] = this.#instances;
    if (!this.ledger.restartable || this.signal.aborted || !instance?.inbox.busy || this.#closing)
      return this.#closeNow();
    return this.until(
      () =>
        this.ledger.durable || instance.outputs.all.some(({ cyclic }) => cyclic) || instance.outputs.settled,
    );
  }

  #closeNow(): Promise<void> {
    this.#closing ??= Promise.all(this.#instances.map((instance) => instance.close())).then(() =>
      this.#reportExit(0),
    );
    return this.#closing;
  }

  /** Reports a failure, in a process that goes on running. */
  fail(cause: string): void {
    // The daemon closes the connection in answer, and that must release everything even if the start never came.
    this.daemon.onChange = () => this.#onDaemonChange();
    this.#reportExit(1, cause);
  }

  async until(condition: () => boolean): Promise<void> {
    if (condition()) return;
    this.daemon.hold();
    await new Promise<void>((resolve, reject) => {
      this.#waiters.add({ condition, resolve, reject });
      this.changed();
    }).finally(this.daemon.letGo);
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
        else if (this.daemon.failure) waiter.reject(this.daemon.failure);
        else continue;
        this.#waiters.delete(waiter);
      }
    });
  }

  #inject({ output, body, metadata }: Injection): Promise<void> | undefined {
    for (const instance of this.#instances) {
      const outlet = instance.outputs.find(output);
      if (outlet) return instance.send(outlet, Buffer.from(body, "base64"), metadata, undefined, null);
    }
    throw new Error(`Node "${this.setup.node.id}" has no output "${output}".`);
  }

  #checkParams({ operator, overrides }: ParamCheck): boolean {
    const instance = this.#instances.find(({ prefix }) => prefix.slice(0, -1) === operator);
    if (!instance)
      throw new Error(`Node "${this.setup.node.id}" is not running the operator "${operator}" yet.`);
    instance.params.validate(Object.fromEntries(overrides.map(({ key, value }) => [key, value])));
    return !instance.params.watched;
  }

  #onDaemonChange(): void {
    const { liveConfig, failure } = this.daemon;
    if (failure) this.#abandon(failure);
    else if (liveConfig) this.#follow(liveConfig);
    this.changed();
  }

  #follow(liveConfig: LiveConfig): void {
    this.edgeContext.readJournal?.();
    this.edgeContext.clock.offset = liveConfig.clockOffset;
    if (liveConfig.stop) this.#onStop(liveConfig.stop.graceMs, liveConfig.stop.failed);
    for (const instance of this.#instances) instance.follow(liveConfig);
    this.letters.follow(liveConfig.letters);
    if (liveConfig.suspend && this.#started && !this.#handingOver) void this.#handOver(liveConfig.suspend);
  }

  async #handOver(mode: "now" | "drained"): Promise<void> {
    this.#handingOver = true;
    if (!(await handOver(this, this.#instances, mode).catch(() => false))) return;
    this.#reportExit(0, undefined, mode === "now" ? "suspended" : "drained");
    await flushOutput();
    process.exit(0);
  }

  #wakeAll(): void {
    for (const { inbox } of this.#instances) inbox.wake();
    this.changed();
  }

  #onLedgerFailure(error: unknown): void {
    if (this.daemon.failure) return;
    if (this.ledger.durable) {
      console.error(`Node "${this.setup.node.id}" cannot commit: ${messageOf(error)}`);
      process.exit(1);
    }
    this.reporter.log("warn", `The state is no longer being saved: ${messageOf(error)}`);
    this.changed();
  }

  /** Half of the grace is for draining the inputs, and the rest for the node's own ending. */
  #onStop(graceMs: number, failed: boolean): void {
    this.#news.stopping = true;
    this.#news.failed ||= failed;
    if (graceMs >= this.#graceMs) return;
    this.#graceMs = graceMs;
    for (const { inbox } of this.#instances) inbox.stop(graceMs / 2);
    this.#stop.abort();
  }

  #abandon(failure: HeadraceError): void {
    clearInterval(this.#ticker);
    this.#unhook();
    this.link.close();
    this.edgeContext.links?.close();
    for (const { outputs, inbox } of this.#instances) {
      outputs.abort(failure);
      inbox.fail(failure.message);
    }
    this.#onStop(0, true);
  }

  #tick(count: number): void {
    this.edgeContext.readJournal?.();
    for (const instance of this.#instances) instance.tick();
    this.edgeContext.memory?.tick();
    if (this.#started) this.#health.tick(this.#instances);
    if (this.#handingOver) this.changed();
    this.reporter.flush();
    if (count % REPORT_TICKS === 0) this.#report();
  }

  #report(): void {
    this.reporter.report(this.edgeContext.clock.now(), (readings) => {
      for (const instance of this.#instances) instance.measure(readings);
    });
  }

  #reportExit(code: number, cause?: string, outcome?: Outcome): void {
    this.#unhook();
    this.daemon.block();
    if (code !== 0) this.letters.blameLatest();
    this.ledger.commitNow();
    for (const instance of this.#instances) instance.flush();
    this.edgeContext.dispatcher.flush();
    for (const { outputs } of this.#instances) outputs.flushForExit();
    this.edgeContext.dispatcher.flush();
    this.tailSampler?.flush();
    this.reporter.flush();
    const snapshot = this.tailSampler?.ring.takeSnapshot();
    if (snapshot) this.daemon.send({ type: "timings", snapshot });
    this.#report();
    this.daemon.send({
      type: "goodbye",
      code,
      cause,
      outcome: outcome ?? (this.#instances.every(({ inbox }) => inbox.complete) ? "complete" : undefined),
    });
  }

  #unhook(): void {
    process.off("beforeExit", this.#beforeExit).off("exit", this.#onExit);
    process.off("uncaughtExceptionMonitor", this.#onCrash);
  }

  readonly #beforeExit = (code: number): void => {
    if (code === 0 || !this.ledger.restartable) void this.#closeNow();
  };

  readonly #onCrash = (error: unknown): void => {
    this.#crash = error;
  };

  /** Only what can be written at once gets out now. The daemon accounts for the rest. */
  readonly #onExit = (code: number): void => {
    for (const instance of this.#instances) {
      if (code !== 0) instance.eventTrace.end(this.#crash ?? `the node exited with code ${code}`);
      else {
        instance.inbox.finish();
        instance.markDone();
      }
    }
    // What a durable node commits only now is delivered by one more attempt.
    this.#reportExit(code, undefined, code === 0 && this.ledger.durable ? "suspended" : undefined);
  };
}
