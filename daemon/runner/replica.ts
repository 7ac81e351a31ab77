/** Runs one attempt of one replica on this machine, from its launch to the report of how it ended. */

import type { Readable } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import { HeadraceError } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { formatDuration } from "../../graph/text/quantities.ts";
import { hasEnded, type ReplicaState, type Ticket } from "../../mesh/protocol/api.ts";
import type { Outcome, ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { FromNode, Injection, LiveConfig, ParamCheck, Setup } from "../../mesh/protocol/node.ts";
import { emptyReadings } from "../../mesh/protocol/readings.ts";
import { describeExit, type Exit, type ManagedProcess } from "../../mesh/system/process-reaper.ts";
import { telemetryVariables } from "../../mesh/telemetry/variables.ts";
import type { Launcher } from "../confinement/launcher.ts";
import type { DaemonContext } from "../context.ts";
import { memoryExcess } from "../host/memory-limit.ts";
import { removeOwn } from "../host/shared-memory.ts";
import { mayConnect } from "../launch/api-use.ts";
import { commandFor } from "../launch/command.ts";
import { activated } from "../launch/python.ts";
import { LedgerWriter } from "../node-rpc/ledger.ts";
import { type Caller, type Host, removeLinks } from "../node-rpc/node-socket.ts";
import { type ExitStatus, exitStatusOf } from "./exit-status.ts";
import { NodeConnection } from "./node-connection.ts";
import { OutputForwarder } from "./output-forwarder.ts";
import { ReplicaProcess } from "./process.ts";
import type { ReplicaOutput } from "./replica-output.ts";
import { Startup } from "./startup.ts";
import { Stopper } from "./stopper.ts";
import { Watchdog } from "./watchdog.ts";

const LAST_WRITE_MS = 2000;

export class ReplicaRunner implements Host {
  state: ReplicaState = "pending";
  /** Whether it has ended, although its state may not show that yet. */
  ending = false;
  /** Resolves once it has ended. */
  readonly ended: Promise<void>;
  readonly node: GraphNode;
  readonly setup: Setup;
  readonly replicaOutput: ReplicaOutput;
  readonly ledger: LedgerWriter;
  readonly launcher: Launcher;
  readonly startup: Startup;
  readonly #context: DaemonContext;
  readonly #gpus: number[];
  readonly #secret: string;
  readonly #program = new ReplicaProcess();
  readonly #stopper: Stopper;
  readonly #timers = new Set<NodeJS.Timeout>();
  readonly #watchdog: Watchdog | undefined;
  #resolveEnded: () => void = () => {};
  #environment: NodeJS.ProcessEnv | undefined;
  #connection: NodeConnection | undefined;
  #forwarder: OutputForwarder | undefined;
  #liveConfig: LiveConfig | undefined;
  #detail: string | null = null;
  /** Set when the daemon itself ends the process. */
  #exitStatus: ExitStatus | undefined;
  #outcome: Outcome | undefined;

  constructor(
    context: DaemonContext,
    node: GraphNode,
    setup: Setup,
    gpus: number[],
    replicaOutput: ReplicaOutput,
    launcher: Launcher,
  ) {
    this.#context = context;
    this.node = node;
    this.setup = setup;
    this.#gpus = gpus;
    this.replicaOutput = replicaOutput;
    this.launcher = launcher;
    this.startup = new Startup({
      title: this.#title,
      node,
      isAwaited: () => this.state === "starting" && !this.#connection && !this.#needsNoConnection,
      silentMs: () => replicaOutput.lastLine.silentMs,
      onChange: () => {
        this.#checkReady();
        context.changed();
      },
      warn: (text) => replicaOutput.write("headrace", [{ level: "warn", text }]),
      fail: (detail) => this.#signal("SIGKILL", "failed", detail),
      after: (delayMs, action) => this.#after(delayMs, action),
    });
    this.#stopper = new Stopper({
      title: this.#title,
      replicaOutput,
      hasProcess: () => this.#program.process !== undefined,
      signal: (signal, detail) => this.#signal(signal, "stopped", detail),
      disconnect: (detail) => this.end("stopped", detail),
      abortLines: () => this.#forwarder?.abort(),
      isParked: () => this.#connection?.parked === true,
      onForcedHandover: (mode) => {
        this.#outcome = mode === "drained" ? "drained" : "suspended";
      },
      after: (delayMs, action) => this.#after(delayMs, action),
    });
    this.ledger = new LedgerWriter(context.storage, setup);
    if (node.healthCheckMs)
      this.#watchdog = new Watchdog(node.healthCheckMs, () =>
        this.#failHealthCheck("had its event loop blocked"),
      );
    this.#secret = context.nodeSocket.expect(this);
    this.ended = new Promise((resolve) => {
      this.#resolveEnded = resolve;
    });
  }

  get ticket(): Ticket {
    return { machine: this.#context.machine, socket: this.#context.nodeSocket.path, secret: this.#secret };
  }

  /** The id of its process, until it has ended. */
  get pid(): number | undefined {
    return hasEnded(this.state)
      ? undefined
      : (this.#program.process?.child.pid ?? this.#connection?.caller.pid);
  }

  /** What its process and its build inherit, and the secrets that its `env` names. */
  get environment(): NodeJS.ProcessEnv {
    this.#environment ??= {
      ...this.launcher.inherited(this.#machineVariables),
      HEADRACE_MACHINE: this.#context.machine,
      HEADRACE_NODE: this.node.id,
      HEADRACE_REPLICA: String(this.setup.replica),
      ...this.#context.secrets.variablesFor(this.node, this.replicaOutput.redactor),
    };
    return this.#environment;
  }

  activate(virtualenv: string): void {
    this.#environment = activated(this.environment, virtualenv);
  }

  report(): ReplicaReport {
    const { dataflow, replica, epoch } = this.setup;
    const readings = this.#connection?.readings ?? { ...emptyReadings(), at: this.#context.clock.now() };
    readings.droppedSpans += this.replicaOutput.droppedSpans;
    this.#forwarder?.outputs.measure(readings);
    return {
      dataflow: dataflow.id,
      node: this.node.id,
      replica,
      epoch,
      state: this.state,
      pid: this.#program.process?.child.pid ?? this.#connection?.caller.pid ?? null,
      detail: this.#detail,
      helper: (this.#isHelper && (this.startup.pastHelperDelay || this.ending)) || undefined,
      stopsDataflow: this.#connection?.stopsDataflow || undefined,
      responsiveMs: this.#connection?.responsiveMs ?? 0,
      readings,
      outcome: hasEnded(this.state) ? this.#outcome : undefined,
      handling: this.state === "failed" ? this.#connection?.handling : undefined,
      loading: this.replicaOutput.loading(this.state, this.#connection !== undefined),
      letters: this.#connection?.letters,
      types: this.#liveConfig?.started ? undefined : this.#connection?.types,
      results: hasEnded(this.state)
        ? this.replicaOutput.redactor.results(this.#connection?.results)
        : undefined,
    };
  }

  enter(state: ReplicaState): void {
    if (this.ending || state === this.state) return;
    this.state = state;
    this.replicaOutput.lastLine.reset();
    this.#context.changed();
  }

  /** `resolved` is its node, with what a URL or a plugin makes of the path. */
  launch(folder: string, resolved = this.node): void {
    if (this.ending) return;
    if (this.node.program.kind === "dynamic") {
      this.#traceWith(this.environment);
      this.enter("waiting");
      if (this.node.program.awaited) this.#context.onAwaited?.(this.ticket);
      return;
    }
    this.setup.node.operators = resolved.operators;
    const command = commandFor(resolved, folder, this.environment, this.#gpus);
    this.#traceWith(command.env);
    const { socket, secret } = this.ticket;
    const env = { ...command.env, HEADRACE_SOCKET: socket, HEADRACE_SECRET: secret };
    const exited = this.#program.adopt(this.launcher.spawnNode({ ...command, env }));
    this.enter("starting");
    this.#capture(this.#program.process as ManagedProcess);

    const portless = resolved.program.kind === "path" && !resolved.operators && this.#declaresNoPorts;
    if (portless && !mayConnect(resolved, [command.cwd, folder], this.environment))
      this.startup.runAsHelper();
    this.startup.limit(portless);
    void exited.then(async (exit) => {
      const limit = setTimeout(() => this.#connection?.caller.hangUp(), 2000);
      await this.#connection?.caller.gone;
      clearTimeout(limit);
      // A program that cannot hear the stop is ended by a signal, and its last lines still have the grace.
      const stopped = this.#stopper.asked && this.#liveConfig?.started;
      if (exit.code === 0 || stopped) await this.#forwarder?.close();
      this.#onExit(exit, this.launcher.memoryKill);
    });
  }

  /** Passes on what the coordinator says, and stops in steps if it says so: the stop event, TERM, KILL. */
  follow(liveConfig: LiveConfig): void {
    if (this.ending) return;
    this.#liveConfig = liveConfig;
    this.#connection?.tell(liveConfig);
    this.#forwarder?.outputs.follow(liveConfig);
    const { suspend, stop, started } = liveConfig;
    const begun = started && this.#connection !== undefined;
    if (suspend && !stop)
      this.#stopper.handOver(suspend, !this.#needsNoConnection && (suspend === "drained" ? started : begun));
    if (!stop) return;
    if (started && this.#isHelper) this.#stopper.stopHelper(stop);
    else this.#stopper.stopNode(stop.graceMs, begun);
  }

  /** Has the node send a message as its own. Resolves once that message has got its credit. */
  async inject(injection: Injection): Promise<void> {
    const { output, body, metadata } = injection;
    const running = this.state === "running" && !this.ending && this.#liveConfig?.started;
    if (running && this.#forwarder?.outputs.find(output))
      return this.#forwarder.send(Buffer.from(body, "base64"), metadata, output);
    if (running && this.#connection) return this.#connection.inject(injection);
    throw new HeadraceError("conflict", `Node "${this.node.id}" is not running.`);
  }

  /** Rejects if it cannot take these runtime parameters. Resolves to whether it must restart to read them. */
  async checkParams(check: ParamCheck): Promise<boolean> {
    if (this.#connection) return this.#connection.checkParams(check);
    throw new HeadraceError(
      "conflict",
      `Node "${this.node.id}" does not use the node API, so it cannot read parameters.`,
    );
  }

  /** Ends it if its processes together hold far more memory than it reserved. */
  checkMemory(used: number): void {
    const excess = memoryExcess(this.node.deploy.resources.memory, used);
    if (excess) this.#signal("SIGKILL", "failed", `${this.#title} ${excess}`);
  }

  /** Ends it now: the coordinator no longer wants it. */
  kill(): void {
    this.#forwarder?.abort();
    if (this.#program.process) this.#signal("SIGKILL", "stopped", null);
    else this.end("stopped", null);
  }

  end(state: ReplicaState, detail: string | null): void {
    if (this.ending) return;
    this.ending = true;
    const level = state === "finished" ? "warn" : "error";
    if (detail) this.replicaOutput.write("headrace", [{ level, text: detail.split("\n")[0] as string }]);
    for (const timer of this.#timers) clearTimeout(timer);
    this.#watchdog?.stop();
    this.#context.nodeSocket.revoke(this.#secret);
    this.#connection?.caller.hangUp();
    this.#program.stopProxy();
    if (this.setup.memory) void removeOwn(this.setup.memory);
    if (this.setup.links) removeLinks(this.setup.links);
    this.#forwarder?.abort();
    this.#forwarder?.reportUnsent();
    const announce = (): void => {
      [this.state, this.#detail] = [state, this.replicaOutput.redactor.value(detail)];
      this.#context.changed();
    };
    // The next attempt must not wait for a collector. In other cases the end is announced only once the spans are
    // exported.
    const written = this.ledger.close(this.#exitStatus ? 0 : LAST_WRITE_MS);
    if (state === "failed" || this.#outcome === "suspended") void written.then(announce);
    void Promise.all([written, this.replicaOutput.close()]).then(announce).then(this.#resolveEnded);
  }

  /** Accepts the connection of its program. Returns the reason if it refuses. */
  greet(caller: Caller): string | undefined {
    if (this.#connection) return this.#connectedAlready;
    const answer = this.#context.rpc.accept(this, caller);
    this.#connection = new NodeConnection(caller, this.setup, this.replicaOutput, answer);
    if (this.#liveConfig) this.#connection.tell(this.#liveConfig);
    if (this.startup.connectionOptional) this.#context.changed();
    if (this.#program.process) return undefined;
    this.enter("starting");
    void caller.gone.then(() => this.#onExit({ code: null, signal: null }, "went away without closing"));
    return undefined;
  }

  async startProxy(pid: number, path: string): Promise<string> {
    if (this.#connection || this.#program.proxied)
      throw new HeadraceError("conflict", this.#connectedAlready);
    // The proxy is outside any sandbox, and needs no relay to reach NATS.
    this.setup.nats.path = undefined;
    return this.#program.addProxy(
      { ticket: this.ticket, path: this.launcher.proxyPath(path), pid },
      (lines) => {
        this.replicaOutput.stderr.add(lines);
        this.replicaOutput.lines("headrace", lines);
      },
    );
  }

  onMessage(message: FromNode | undefined): void {
    this.#connection?.onMessage(message);
    if (message?.type === "goodbye") this.#outcome = message.outcome ?? this.#outcome;
    if (message?.type === "goodbye") this.#watchdog?.stop();
    if (message?.type === "pulse") this.#watchdog?.pulse();
    if (message?.type === "pulse" && message.stuck) this.#failHealthCheck("was inside one event");
    if (message?.type === "stopDataflow")
      this.replicaOutput.write("headrace", [
        { level: "info", text: `${this.#title} has stopped the dataflow.` },
      ]);
    if (message?.type === "letter" || message?.type === "stopDataflow") this.#context.changed();
    if (message?.type === "ready") this.#checkReady();
    if (message?.type === "goodbye" && !this.#program.process)
      this.#onExit({ code: message.code, signal: null }, message.cause && `failed: ${message.cause}`);
  }

  get #title(): string {
    const replica = this.node.replicas > 1 ? ` (replica ${this.setup.replica})` : "";
    return `node "${this.node.id}"${replica} on machine "${this.#context.machine}"`;
  }

  get #machineVariables(): NodeJS.ProcessEnv {
    return { ...this.#context.telemetry.inherited, ...this.#context.env };
  }

  get #connectedAlready(): string {
    return `Node "${this.node.id}" is connected already. Connect once, in one process.`;
  }

  /** Whether the program itself has ports. The outputs on which the daemon forwards its lines are not its own. */
  get #hasPorts(): boolean {
    return this.setup.node.inputs.length + this.setup.node.outputs.length > 0;
  }

  /** Whether the dataflow file gives the node no ports at all, not even for forwarded lines. */
  get #declaresNoPorts(): boolean {
    return this.node.inputs.length + this.node.outputs.length === 0;
  }

  /** A helper is a program that only runs beside the nodes, such as a server. One that connects is no longer a helper. */
  get #isHelper(): boolean {
    return this.startup.connectionOptional && !this.#connection && !this.#program.proxied;
  }

  /** Passes on which outputs have a subscriber, if that has changed. */
  followWatched(watched: string[]): void {
    if (this.#liveConfig && !isDeepStrictEqual(this.#liveConfig.watched, watched))
      this.follow({ ...this.#liveConfig, watched });
  }

  /** Whether it need not connect: any program at all can be a helper, or a source of lines. */
  get #needsNoConnection(): boolean {
    return this.#isHelper || (this.#forwarder !== undefined && !this.#hasPorts);
  }

  #checkReady(): void {
    if ((this.#connection?.ready || this.#needsNoConnection) && this.#forwarder?.outputs.live !== false)
      this.enter("running");
  }

  #capture({ child }: ManagedProcess): void {
    const output = this.node.sendStdoutAs ?? this.node.sendLogsAs;
    if (output !== undefined) {
      this.#forwarder = new OutputForwarder(this.#context, this.setup, output, this.replicaOutput, () =>
        this.#checkReady(),
      );
      if (this.#liveConfig) this.follow(this.#liveConfig);
      this.#checkReady();
    }
    this.replicaOutput.capture(child, (stream, lines) =>
      this.#forwarder?.sendLines(stream, child[stream] as Readable, lines, this.#program.processRuns),
    );
  }

  #onExit(exit: Exit, how = describeExit(exit)): void {
    const handedOver = this.#outcome === "suspended" || this.#outcome === "drained";
    const { state, detail } =
      this.#exitStatus ??
      exitStatusOf({
        title: this.#title,
        how,
        code: exit.code,
        connected: this.#connection !== undefined || this.#needsNoConnection,
        hasPorts: this.#hasPorts,
        asked: this.#stopper.asked || handedOver,
      });
    this.end(state, state === "failed" && detail ? this.replicaOutput.stderr.after(detail) : detail);
  }

  /** A replica that is stopping is left to its grace period. */
  #failHealthCheck(symptom: string): void {
    if (this.#stopper.asked) return;
    const limit = formatDuration(this.node.healthCheckMs ?? 0);
    this.#signal(
      "SIGKILL",
      "failed",
      `${this.#title} ${symptom} for ${limit}, its "health_check_timeout", and was killed.`,
    );
  }

  #signal(signal: NodeJS.Signals, state: ReplicaState, detail: string | null): void {
    if (!this.#program.runs) return;
    if (this.#exitStatus?.state !== "failed") this.#exitStatus = { state, detail };
    this.#program.signal(signal);
  }

  #traceWith(env: NodeJS.ProcessEnv): void {
    this.setup.telemetry = telemetryVariables(env);
    this.replicaOutput.exportWith(this.launcher.exportVariables(env, this.#machineVariables));
  }

  #after(delayMs: number, action: () => void): void {
    if (!this.ending) this.#timers.add(setTimeout(action, delayMs));
  }
}
