/** `send_stdout_as`: the daemon sends a node's lines of output as messages, on an output that it holds for the node. */
import type { Readable } from "node:stream";
import { encode } from "../mesh/arrow/encode.ts";
import { encodeMetadata } from "../mesh/arrow/metadata.ts";
import type { Setup } from "../mesh/control/node.ts";
import type { Outlet } from "../mesh/edge/outlet.ts";
import { Outputs } from "../mesh/edge/outputs.ts";
import { TICK_MS } from "../mesh/edge/protocol.ts";
import { samplerFor } from "../mesh/telemetry/sampler.ts";
import { Tracer } from "../mesh/telemetry/tracer.ts";
import type { Journal } from "./journal.ts";
import type { Workplace } from "./workplace.ts";

export class LineSender {
  readonly output: string;
  readonly outputs: Outputs;
  readonly #tracer: Tracer;
  readonly #ticker: NodeJS.Timeout;
  #sending: Promise<void> = Promise.resolve();
  readonly #journal: Journal;
  #checkClosed: () => void = () => {};
  /** Read from the process, but not yet given to the edges, whose counts therefore do not show them. */
  #unsent = 0;
  #ended = false;

  /** `onChange` is called when the edges may have become live. */
  constructor(place: Workplace, setup: Setup, output: string, journal: Journal, onChange: () => void) {
    const { dataflow, node, replica, epoch, edges, telemetry } = setup;
    this.output = output;
    this.#journal = journal;
    this.outputs = new Outputs(
      { ...place.mesh, dataflow: dataflow.id, node: node.id, replica, epoch },
      [output],
      edges,
      {
        change: () => {
          onChange();
          this.#checkClosed();
        },
        hint: (text) => journal.write("headrace", [{ level: "warn", text }]),
      },
    );
    this.#tracer = new Tracer(place.clock, samplerFor(telemetry), (span) => journal.spans([span]));
    this.#ticker = setInterval(() => this.outputs.tick(), TICK_MS);
  }

  /** The pipe is not read while its lines wait, so a slow consumer holds the process back. */
  sendLines(stream: "stdout" | "stderr", pipe: Readable, lines: string[], alive: boolean): void {
    if (alive) pipe.pause();
    const metadata = encodeMetadata({ stream });
    this.#unsent += lines.length;
    this.#sending = this.#sending
      .then(async () => {
        for (const line of lines) {
          if (this.#ended) return;
          await this.send(encode(line), metadata);
          this.#unsent--;
        }
      })
      // It fails only once it has been aborted, and `reportUnsent` then tells of the rest.
      .catch(() => {})
      .finally(() => pipe.resume());
  }

  async send(body: Uint8Array, metadata: string | undefined): Promise<void> {
    const outlet = this.outputs.find(this.output) as Outlet;
    const activity = this.#tracer.beginSend(outlet, body.length);
    const envelope = { sentAt: 0, traceparent: activity.traceparent, tracestate: undefined, metadata };
    await outlet.send(body, envelope);
    this.#tracer.endSend(activity, envelope.sentAt);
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
    if (this.#unsent === 0) return;
    const text = `The node ended with lines still to be sent on "${this.output}": ${this.#unsent}. They are only in this log.`;
    this.#journal.write("headrace", [{ level: "warn", text }]);
  }
}
