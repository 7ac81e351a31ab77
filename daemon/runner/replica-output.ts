/** Where one replica's output, log entries and spans go. */
import type { ChildProcess } from "node:child_process";
import { messageOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import type { ReplicaState } from "../../mesh/protocol/api.ts";
import { type LogEntry, type LogLevel, logLevelSchema, type Statement } from "../../mesh/protocol/logs.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { SpanExporter } from "../../mesh/telemetry/exporter.ts";
import type { RingSnapshot, Span, SpanSource } from "../../mesh/telemetry/span.ts";
import { TimingRing } from "../../mesh/telemetry/timing-ring.ts";
import { serviceNameOf, tracingMistakes } from "../../mesh/telemetry/variables.ts";
import type { DaemonContext } from "../context.ts";
import { LastLine } from "../logs/last-line.ts";
import { forEachLines } from "../logs/lines.ts";
import type { LogWriter } from "../logs/log-files.ts";
import { declaredLevel } from "../logs/log-levels.ts";
import { Redactor } from "../logs/redactor.ts";
import { Tail } from "../logs/tail.ts";
import type { SpanOwner } from "../tracing/assembler.ts";
import type { DataflowTracing } from "../tracing/dataflow-tracing.ts";

const LEVELS: Record<LogEntry["stream"], LogLevel> = {
  stdout: "info",
  stderr: "warn",
  log: "info",
  build: "info",
  headrace: "error",
};

type Settings = Pick<GraphNode, "env" | "log" | "sendStdoutAs" | "sendLogsAs">;

export class ReplicaOutput implements SpanOwner {
  readonly settings: Settings;
  /** Called with the entries that are kept. */
  onEntries: ((entries: LogEntry[]) => void) | undefined;
  droppedSpans = 0;
  readonly redactor = new Redactor();
  readonly stderr = new Tail();
  readonly lastLine = new LastLine();
  readonly #context: DaemonContext;
  readonly #dataflow: string;
  readonly #source: SpanSource;
  readonly #writer: LogWriter;
  readonly #tracing: DataflowTracing;
  #exporter: SpanExporter | undefined;
  #service: string | undefined;
  #diskFailed = false;
  #closed = false;

  /** `dataflow` is the id. */
  constructor(
    context: DaemonContext,
    dataflow: string,
    source: SpanSource,
    writer: LogWriter,
    settings: Settings,
    tracing: DataflowTracing,
  ) {
    this.#tracing = tracing;
    this.settings = settings;
    this.#context = context;
    this.#dataflow = dataflow;
    this.#source = source;
    this.#writer = writer;
  }

  /** Logs what the process writes, and passes it on. */
  capture(child: ChildProcess, forward: (stream: "stdout" | "stderr", lines: string[]) => void): void {
    for (const stream of ["stdout", "stderr"] as const) {
      const handle = (lines: string[]): void => {
        if (stream === "stderr") this.stderr.add(lines.map(this.redactor.text));
        this.lines(stream, lines);
        forward(stream, lines);
      };
      forEachLines(child[stream], handle, (line) => this.lastLine.add([line]));
    }
  }

  /** What to report of a replica in this state, if others may be waiting for it. */
  loading(state: ReplicaState, connected: boolean): ReplicaReport["loading"] {
    if (state !== "building" && state !== "starting") return undefined;
    const phase = state === "building" ? state : connected ? "connected" : "launched";
    return { phase, forMs: this.lastLine.elapsedMs, lastLine: this.lastLine.text(this.redactor) };
  }

  lines(stream: LogEntry["stream"], lines: string[]): void {
    this.lastLine.add(lines);
    this.write(
      stream,
      lines.map((text) => ({ level: declaredLevel(text) ?? LEVELS[stream], text })),
    );
  }

  write(stream: LogEntry["stream"], statements: Statement[]): void {
    const { node, replica, machine } = this.#source;
    const { clock, onNodeLog, log } = this.#context;
    const time = clock.now();
    const kept = statements.filter(({ level }) => this.#keeps(stream, level));
    if (kept.length === 0) return;
    const entries = kept.map((statement) => ({
      time,
      node,
      replica,
      machine,
      stream,
      ...this.redactor.statement(statement),
    }));
    if (onNodeLog) for (const entry of entries) onNodeLog(entry);
    this.onEntries?.(entries);
    try {
      this.#writer.append(entries, this.settings.log);
      if (this.#closed) this.#writer.close();
    } catch (error) {
      if (!this.#diskFailed) log(`The output of node "${node}" is not being saved: ${messageOf(error)}`);
      this.#diskFailed = true;
    }
  }

  /** `variables` are the node's `OTEL_*` ones, inherited or its own. */
  exportWith(variables: Record<string, string>): void {
    for (const mistake of tracingMistakes(variables)) this.#warnOnce(mistake);
    // A name that is inherited from the coordinator or the daemon would make all nodes one service.
    const own = Object.entries(variables).filter(([name]) => Object.hasOwn(this.settings.env, name));
    this.#service = serviceNameOf(Object.fromEntries(own));
    // Nodes that differ only in their names can share an exporter.
    const { OTEL_SERVICE_NAME: _, ...common } = variables;
    this.#exporter = this.#tracing.join(this.#source.node, common, this.#onDrop);
  }

  spans(given: Span[]): void {
    const spans = this.redactor.spans(given);
    this.#context.traces.add(this.#dataflow, this.#source, spans);
    this.#tracing.assembler.add(this, spans);
  }

  /** The assembler calls it with the spans that are complete, which may be after the replica has ended. */
  export(spans: Span[]): void {
    this.#exporter?.add({ ...this.#source, service: this.#service }, spans, this.#onDrop);
  }

  /** Takes the times of the replica's last messages, as it ends. */
  timings(snapshot: RingSnapshot): void {
    this.#tracing.adopt(new TimingRing(this.#source.replica, (span) => this.spans([span]), snapshot));
  }

  /** Resolves once the spans that wait for no other node have been exported, or counted as dropped. */
  async close(): Promise<void> {
    this.#tracing.assembler.release(this);
    await this.#exporter?.flush((owner) => owner === this.#onDrop);
    this.#closed = true;
    this.#writer.close();
  }

  readonly #onDrop = (count: number, cause: string): void => {
    this.droppedSpans += count;
    const context = `machine "${this.#source.machine}"`;
    if (count === 0) this.#warnOnce(`On ${context}, ${cause}`, "collector's warning");
    else
      this.#warnOnce(
        `Spans are being dropped on ${context}: ${cause}. The data is not affected.`,
        "dropped spans",
      );
  };

  /** The node's level is for what the node itself says. */
  #keeps(stream: LogEntry["stream"], level: LogLevel): boolean {
    const least = this.settings.log?.level;
    if (!least || stream === "build" || stream === "headrace") return true;
    return logLevelSchema.options.indexOf(level) >= logLevelSchema.options.indexOf(least);
  }

  #warnOnce(text: string, subject = text): void {
    if (this.#context.telemetry.isFirstWarning(this.#dataflow, subject))
      this.write("headrace", [{ level: "warn", text }]);
  }
}
