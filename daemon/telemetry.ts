/** Exports the nodes' spans. Nodes whose `OTEL_*` variables are the same share an exporter. */
import { SpanExporter } from "../mesh/telemetry/exporter.ts";
import { collectorOf } from "../mesh/telemetry/variables.ts";

const FLUSH_MS = 3000;

export class Telemetry {
  /** The coordinator's. The daemon's own variables override them, and a node's override both. */
  inherited: Record<string, string> = {};
  readonly #exporters = new Map<string, { exporter: SpanExporter; users: number }>();

  /** Undefined if the variables name no collector. `release` sends what is left, if the collector is quick. */
  lease(variables: Record<string, string>): { exporter: SpanExporter; release(): Promise<void> } | undefined {
    if (collectorOf(variables) === undefined) return undefined;
    const key = JSON.stringify(variables);
    const shared = this.#exporters.get(key) ?? { exporter: new SpanExporter(variables), users: 0 };
    this.#exporters.set(key, shared);
    shared.users++;
    const release = async (): Promise<void> => {
      await shared.exporter.flush(FLUSH_MS);
      if (--shared.users > 0) return;
      this.#exporters.delete(key);
      await shared.exporter.close();
    };
    return { exporter: shared.exporter, release };
  }
}
