/** Exports the nodes' spans. Nodes whose `OTEL_*` variables are the same share an exporter. */
import { type OnDrop, SpanExporter } from "../mesh/telemetry/exporter.ts";
import { collectorOf } from "../mesh/telemetry/variables.ts";

const FLUSH_MS = 5000;

export class Telemetry {
  /** The coordinator's. The daemon's own variables override them, and a node's override both. */
  inherited: Record<string, string> = {};
  readonly #exporters = new Map<string, { exporter: SpanExporter; users: number }>();
  readonly #warned = new Set<string>();

  /** Undefined if the variables name no collector. `release` sends what its owner has left, or gives it up. */
  lease(
    variables: Record<string, string>,
  ): { exporter: SpanExporter; release(owner: OnDrop): Promise<void> } | undefined {
    if (collectorOf(variables) === undefined) return undefined;
    const key = JSON.stringify(variables);
    const shared = this.#exporters.get(key) ?? { exporter: new SpanExporter(variables), users: 0 };
    this.#exporters.set(key, shared);
    shared.users++;
    const release = async (owner: OnDrop): Promise<void> => {
      await shared.exporter.flush(owner, FLUSH_MS);
      if (--shared.users > 0) return;
      this.#exporters.delete(key);
      await shared.exporter.close();
    };
    return { exporter: shared.exporter, release };
  }

  /** A dead collector gets one warning for each dataflow on this machine. */
  warnOnce(dataflow: string, warn: () => void): void {
    if (!this.#warned.has(dataflow)) warn();
    this.#warned.add(dataflow);
  }

  keepOnly(dataflows: ReadonlySet<string>): void {
    for (const id of this.#warned) if (!dataflows.has(id)) this.#warned.delete(id);
  }
}
