/** `send_stdout_as` and `send_logs_as`: the daemon sends what a node writes, on outputs that it holds for the node. */
import type { Readable } from "node:stream";
import { encode } from "../../mesh/arrow/encode.ts";
import { encodeMetadata } from "../../mesh/arrow/metadata.ts";
import { TICK_MS } from "../../mesh/edge/protocol.ts";
import type { Outlet } from "../../mesh/edge/send/outlet.ts";
import { Outputs } from "../../mesh/edge/send/outputs.ts";
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import { samplerFor } from "../../mesh/telemetry/sampler.ts";
import { Tracer } from "../../mesh/telemetry/tracer.ts";
import type { DaemonContext } from "../context.ts";
import { logMessageOf } from "../logs/log-messages.ts";
import type { ReplicaOutput } from "./replica-output.ts";

const MAX_WAITING = 8 * 2 ** 20;

export class OutputForwarder {
  readonly outputs: Outputs;
  readonly #tracer: Tracer;
  readonly #ticker: NodeJS.Timeout;
  #sending: Promise<void> = Promise.resolve();
  readonly #replicaOutput: ReplicaOutput;
  #checkClosed: () => void = () => {};
  /**
   * The lines that were read from the process but not yet given to the edges, whose counts therefore do not show
   * them.
   */
  readonly #unsent = new Map<string, number>();
  /** Characters. */
  #waiting = 0;
  #ended = false;

  /** `onChange` is called when the edges may have become live. */
  constructor(
    context: DaemonContext,
    setup: Setup,
    output: string,
    replicaOutput: ReplicaOutput,
    onChange: () => void,
  ) {
    const { dataflow, node, replica, epoch, edges, telemetry } = setup;
    this.#replicaOutput = replicaOutput;
    const { sendLogsAs } = replicaOutput.settings;
    if (sendLogsAs !== undefined)
      replicaOutput.onEntries = (entries) => this.#sendEntries(sendLogsAs, entries);
    this.outputs = new Outputs(
      { ...context.mesh, dataflow: dataflow.id, node: node.id, replica, epoch },
      [...new Set([output, sendLogsAs ?? output])],
      edges,
      {
        change: () => {
          onChange();
          this.#checkClosed();
        },
        hint: (text) => replicaOutput.write("headrace", [{ level: "warn", text }]),
      },
    );
    this.#tracer = new Tracer(context.clock, samplerFor(telemetry), (span) => replicaOutput.spans([span]));
    this.#ticker = setInterval(() => this.outputs.tick(), TICK_MS);
  }

  /** The pipe is not read while its lines wait, so a slow consumer holds the process back. */
  sendLines(stream: "stdout" | "stderr", pipe: Readable, lines: string[], alive: boolean): void {
    if (alive) pipe.pause();
    const { sendStdoutAs } = this.#replicaOutput.settings;
    if (sendStdoutAs !== undefined) this.#enqueue(sendStdoutAs, lines, encodeMetadata({ stream }));
    this.#sending = this.#sending.finally(() => pipe.resume());
  }

  async send(body: Uint8Array, metadata: string | undefined, output: string): Promise<void> {
    const outlet = this.outputs.find(output) as Outlet;
    const activity = this.#tracer.beginSend(outlet, body.length);
    const envelope = { sentAt: 0, traceparent: activity.traceparent, tracestate: undefined, metadata };
    await outlet.send(body, envelope);
    this.#tracer.endSend(activity, outlet, body.length, envelope);
  }

  /** Resolves once every line has been delivered, or after `abort`. */
  async close(): Promise<void> {
    await this.#sending;
    await new Promise<void>((resolve) => {
      this.#checkClosed = () => (this.outputs.done || this.#ended) && resolve();
      if (!this.#ended) this.outputs.close();
      this.#checkClosed();
    });
  }

  abort(): void {
    this.#ended = true;
    clearInterval(this.#ticker);
    this.outputs.abort(new Error("the node has ended"));
    this.#checkClosed();
  }

  reportUnsent(): void {
    for (const [output, count] of this.#unsent) {
      if (count === 0) continue;
      const text = `The node ended with lines still to be sent on "${output}": ${count}. They are only in this log.`;
      this.#replicaOutput.write("headrace", [{ level: "warn", text }]);
    }
  }

  /** Nothing holds `node.log` back, so its entries stay unsent while too many wait. */
  #sendEntries(output: string, entries: LogEntry[]): void {
    const messages = entries.flatMap((entry) => logMessageOf(entry) ?? []);
    if (this.#waiting < MAX_WAITING || entries[0]?.stream !== "log")
      this.#enqueue(output, messages, undefined);
    else this.#count(output, messages.length);
  }

  #enqueue(output: string, lines: string[], metadata: string | undefined): void {
    if (lines.length === 0) return;
    const size = lines.reduce((sum, line) => sum + line.length, 0);
    this.#waiting += size;
    this.#count(output, lines.length);
    this.#sending = this.#sending
      .then(async () => {
        for (const line of lines) {
          if (this.#ended) return;
          await this.send(encode(line), metadata, output);
          this.#count(output, -1);
        }
        this.#waiting -= size;
      })
      // It fails only once it has been aborted, and `reportUnsent` then tells of the rest.
      .catch(() => {});
  }

  #count(output: string, change: number): void {
    this.#unsent.set(output, (this.#unsent.get(output) ?? 0) + change);
  }
}
