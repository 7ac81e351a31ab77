/** One life of one replica on this machine: its process, its line to the daemon, and how it ended. */
import { messageOf } from "../graph/errors.ts";
import type { GraphNode } from "../graph/graph.ts";
import { formatDuration } from "../graph/quantities.ts";
import { hasEnded, type LogEntry, type ReplicaState, type Ticket } from "../mesh/control/api.ts";
import type { Readings, ReplicaReport } from "../mesh/control/machine.ts";
import type { FromNode, Setup, Situation } from "../mesh/control/node.ts";
import { describeExit, type Exit, spawnTethered, type Tethered } from "../mesh/lifeline.ts";
import { telemetryVariables } from "../mesh/telemetry/variables.ts";
import { commandFor } from "./command.ts";
import type { Caller, Host } from "./gateway.ts";
import { forEachLines, type LogWriter } from "./logs.ts";
import { Tail } from "./tail.ts";
import type { Telemetry } from "./telemetry.ts";
import type { Workplace } from "./workplace.ts";

const TERM_TO_KILL_MS = 2000;
/** A node reports several times a second, so a longer gap means that its event loop was blocked. */
const PAUSE_MS = 1500;

export class Replica implements Host {
  state: ReplicaState = "pending";
  /** Resolves once it has ended, and its spans are on their way. */
  readonly ended: Promise<void>;
  readonly node: GraphNode;
  readonly #place: Workplace;
  readonly #setup: Setup;
  readonly #gpus: number[];
  readonly #writer: LogWriter;
  readonly #secret: string;
  readonly #stderr = new Tail();
  readonly #timers = new Set<NodeJS.Timeout>();
  #resolveEnded: (flushed?: Promise<void>) => void = () => {};
  #export: ReturnType<Telemetry["lease"]>;
  #process: Tethered | undefined;
  #caller: Caller | undefined;
  #situation: Situation | undefined;
  #readings: Readings = { streams: {}, silentMs: {}, malformed: 0 };
  #malformed = 0;
  #heardAt = 0;
  #responsiveSince = 0;
  #detail: string | null = null;
  #graceMs: number | undefined;
  /** Set when the daemon itself ends the process. */
  #verdict: { state: ReplicaState; detail: string | null } | undefined;
  #complaints = new Set<string>();

  constructor(place: Workplace, node: GraphNode, setup: Setup, gpus: number[], writer: LogWriter) {
    this.#place = place;
    this.node = node;
    this.#setup = setup;
    this.#gpus = gpus;
    this.#writer = writer;
    this.#secret = place.gateway.expect(this);
    this.ended = new Promise((resolve) => {
      this.#resolveEnded = resolve;
    });
  }

  get ticket(): Ticket {
    return { machine: this.#place.machine, socket: this.#place.gateway.path, secret: this.#secret };
  }

  /** What its process and its build inherit. */
  get environment(): NodeJS.ProcessEnv {
    return {
      ...this.#place.telemetry.inherited,
      ...this.#place.env,
      HEADRACE_MACHINE: this.#place.machine,
      HEADRACE_NODE: this.node.id,
      HEADRACE_REPLICA: String(this.#setup.replica),
    };
  }

  report(): ReplicaReport {
    const { dataflow, replica, epoch } = this.#setup;
    const now = performance.now();
    return {
      dataflow: dataflow.id,
      node: this.node.id,
      replica,
      epoch,
      state: this.state,
      pid: this.#process?.child.pid ?? this.#caller?.pid ?? null,
      detail: this.#detail,
      responsiveMs: now - this.#heardAt < PAUSE_MS ? now - this.#responsiveSince : 0,
      readings: { ...this.#readings, malformed: this.#readings.malformed + this.#malformed },
    };
  }

  enter(state: ReplicaState): void {
    if (hasEnded(this.state)) return;
    this.state = state;
    this.#place.changed();
  }

  launch(folder: string): void {
    if (hasEnded(this.state)) return;
    if (this.node.program.kind === "dynamic") {
      this.#traceWith(this.environment);
      this.enter("waiting");
      return;
    }
    const { program, args, cwd, env } = commandFor(this.node, folder, this.environment, this.#gpus);
    this.#traceWith(env);
    const { socket, secret } = this.ticket;
    const process = spawnTethered(program, args, {
      cwd,
      env: { ...env, HEADRACE_SOCKET: socket, HEADRACE_SECRET: secret },
    });
    this.#process = process;
    forEachLines(process.child.stdout, (lines) => this.log("stdout", lines));
    forEachLines(process.child.stderr, (lines) => this.log("stderr", lines));
    this.enter("starting");

    const limit = this.node.startTimeoutMs;
    this.#after(limit, () => {
      if (this.#caller) return;
      const advice = 'It must call Node.init(); if it needs longer to get there, raise its "start_timeout".';
      this.#signal(
        "SIGKILL",
        "failed",
        `${this.#title} did not connect within ${formatDuration(limit)}. ${advice}`,
      );
    });
    void process.exited.then(async (exit) => {
      const limit = setTimeout(() => this.#caller?.hangUp(), 2000);
      await this.#caller?.gone;
      clearTimeout(limit);
      this.#onExit(exit);
    });
  }

  /** Passes on what the coordinator says, and stops in steps if it says so: the stop event, TERM, KILL. */
  follow(situation: Situation): void {
    this.#situation = situation;
    this.#caller?.send({ type: "situation", situation });
    const graceMs = situation.stop?.graceMs;
    if (graceMs === undefined || graceMs >= (this.#graceMs ?? Number.POSITIVE_INFINITY)) return;
    this.#graceMs = graceMs;
    // A node that has not begun has nothing to finish.
    const begun = situation.started && this.#caller !== undefined;
    this.#after(begun ? graceMs : 0, () => {
      const ignored = `${this.#title} did not end within ${formatDuration(graceMs)} of the stop, and was`;
      if (!this.#process) return this.end("stopped", begun ? `${ignored} disconnected.` : null);
      this.#signal("SIGTERM", "stopped", begun ? `${ignored} sent SIGTERM.` : null);
      this.#after(TERM_TO_KILL_MS, () => {
        this.#signal(
          "SIGKILL",
          "stopped",
          `${this.#title} ignored the stop and SIGTERM, and was killed with SIGKILL.`,
        );
      });
    });
  }

  /** Ends it now: the coordinator no longer wants it. */
  kill(): void {
    if (this.#process) this.#signal("SIGKILL", "stopped", null);
    else this.end("stopped", null);
  }

  end(state: ReplicaState, detail: string | null): void {
    if (hasEnded(this.state)) return;
    this.#detail = detail;
    if (detail) this.log("headrace", [detail.split("\n")[0] as string]);
    this.enter(state);
    for (const timer of this.#timers) clearTimeout(timer);
    this.#place.gateway.revoke(this.#secret);
    this.#caller?.hangUp();
    this.#writer.close();
    this.#resolveEnded(this.#export?.release());
  }

  log(stream: LogEntry["stream"], lines: string[]): void {
    if (stream === "stderr") this.#stderr.add(lines);
    const { machine, clock, onNodeLog } = this.#place;
    const time = clock.now();
    const entries = lines.map((text) => ({
      time,
      node: this.node.id,
      replica: this.#setup.replica,
      machine,
      stream,
      text,
    }));
    if (onNodeLog) for (const entry of entries) onNodeLog(entry);
    try {
      this.#writer.append(entries);
      if (hasEnded(this.state)) this.#writer.close();
    } catch (error) {
      this.#complainOnce("logs", `The output of ${this.#title} is not being saved: ${messageOf(error)}`);
    }
  }

  greet(caller: Caller): string | undefined {
    if (this.#caller)
      return `Node "${this.node.id}" is connected already. Call Node.init() once, in one process.`;
    this.#caller = caller;
    caller.send({ type: "setup", setup: this.#setup });
    if (this.#situation) caller.send({ type: "situation", situation: this.#situation });
    if (this.#process) return undefined;
    this.enter("starting");
    void caller.gone.then(() => this.#onExit({ code: null, signal: null }, "went away without closing"));
    return undefined;
  }

  hear(message: FromNode | undefined): void {
    switch (message?.type) {
      case "ready":
        this.enter("running");
        break;
      case "readings": {
        const now = performance.now();
        if (now - this.#heardAt >= PAUSE_MS) this.#responsiveSince = now;
        this.#heardAt = now;
        this.#readings = message.readings;
        break;
      }
      case "spans": {
        const { dataflow, replica, machine } = this.#setup;
        const source = { dataflow: dataflow.name, node: this.node.id, replica, machine };
        this.#export?.exporter.add(source, message.spans, (_, cause) => {
          this.#complainOnce("spans", `Spans of ${this.#title} are being dropped: ${cause}`);
        });
        break;
      }
      case "goodbye":
        if (!this.#process) this.#onExit({ code: message.code, signal: null });
        break;
      default:
        this.#malformed++;
    }
  }

  get #title(): string {
    const replica = this.node.replicas > 1 ? ` (replica ${this.#setup.replica})` : "";
    return `node "${this.node.id}"${replica} on machine "${this.#place.machine}"`;
  }

  #onExit(exit: Exit, how = describeExit(exit)): void {
    const hasPorts = this.node.inputs.length + this.node.outputs.length > 0;
    if (this.#verdict) {
      const { state, detail } = this.#verdict;
      this.end(state, state === "failed" && detail ? this.#stderr.after(detail) : detail);
    } else if (exit.code !== 0) {
      this.end(
        "failed",
        this.#stderr.after(`${this.#title} ${how}${this.#caller ? "" : " before it connected"}.`),
      );
    } else if (!this.#caller && hasPorts) {
      this.end(
        "failed",
        this.#stderr.after(`${this.#title} exited without connecting. It must call Node.init().`),
      );
    } else this.end(this.#graceMs === undefined ? "finished" : "stopped", null);
  }

  #signal(signal: NodeJS.Signals, state: ReplicaState, detail: string | null): void {
    const { exitCode, signalCode } = this.#process?.child ?? {};
    if (exitCode !== null || signalCode !== null) return;
    if (this.#verdict?.state !== "failed") this.#verdict = { state, detail };
    this.#process?.signal(signal);
  }

  #traceWith(env: NodeJS.ProcessEnv): void {
    this.#setup.telemetry = telemetryVariables(env);
    this.#export = this.#place.telemetry.lease(this.#setup.telemetry);
  }

  #complainOnce(topic: string, line: string): void {
    if (!this.#complaints.has(topic)) this.#place.log(line);
    this.#complaints.add(topic);
  }

  #after(delayMs: number, action: () => void): void {
    if (!hasEnded(this.state)) this.#timers.add(setTimeout(action, delayMs));
  }
}
