/** What an input listens to on NATS. */
import type { Handler } from "../../nats/link.ts";
import type { EdgeSpec } from "../../protocol/edge-spec.ts";
import { subjects } from "../../protocol/subjects.ts";
import type { EdgeContext } from "../context.ts";

export class Subscriptions {
  readonly #edgeContext: EdgeContext;
  readonly #onChunk: Handler;
  /** The subjects that it has in common with other consumers. */
  readonly #shared: string[];
  #endShared: (() => void)[] = [];
  #endOwn: (() => void) | undefined;
  readonly #endProbes: () => void;

  /** `reader` is the input's `readerKey`. */
  constructor(edgeContext: EdgeContext, spec: EdgeSpec, reader: string, onChunk: Handler, onProbe: Handler) {
    const { dataflow, machine, link } = edgeContext;
    const output = subjects.output(dataflow, spec.from.node, spec.from.output);
    this.#edgeContext = edgeContext;
    this.#onChunk = onChunk;
    // A replica's stream is numbered for that replica alone.
    this.#shared = spec.spread ? [] : [output, ...(machine ? [subjects.onMachine(output, machine)] : [])];
    this.#endOwn = link.subscribe(subjects.direct(output, reader, spec.generation), onChunk);
    this.hearBroadcasts(true);
    // Probes are subscribed to last, so a probe that gets through shows that the other subscriptions work too.
    this.#endProbes = link.subscribe(subjects.probe(dataflow, reader), onProbe);
  }

  /** A subscription to an output's subject has its producer publish there, so there should be none without need. */
  hearBroadcasts(wanted: boolean): void {
    const hears = wanted && this.#endOwn !== undefined;
    if (hears === this.#endShared.length > 0) return;
    for (const end of this.#endShared) end();
    const { link } = this.#edgeContext;
    this.#endShared = hears ? this.#shared.map((subject) => link.subscribe(subject, this.#onChunk)) : [];
  }

  endChunks(): void {
    this.#endOwn?.();
    this.#endOwn = undefined;
    this.hearBroadcasts(false);
  }

  endProbes(): void {
    this.#endProbes();
  }
}
