/** Exports the nodes' spans. Nodes whose `OTEL_*` variables are the same share an exporter. */
import { SpanExporter } from "../../mesh/telemetry/exporter.ts";
import { collectorOf } from "../../mesh/telemetry/variables.ts";

export interface Lease {
  exporter: SpanExporter;
  release(): Promise<void>;
}

export class Telemetry {
  /** The coordinator's. The daemon's own variables override them, and a node's override both. */
  inherited: Record<string, string> = {};
  readonly #exporters = new Map<string, { exporter: SpanExporter; users: number }>();
  readonly #warned = new Map<string, Set<string>>();

  /** Undefined if the variables name no collector. */
  lease(variables: Record<string, string>): Lease | undefined {
    if (collectorOf(variables) === undefined) return undefined;
    const key = JSON.stringify(variables);
    const shared = this.#exporters.get(key) ?? { exporter: new SpanExporter(variables), users: 0 };
    this.#exporters.set(key, shared);
    shared.users++;
    const release = async (): Promise<void> => {
      if (--shared.users > 0) return;
      this.#exporters.delete(key);
      await shared.exporter.close();
    };
    return { exporter: shared.exporter, release };
  }

  /** True only the first time: each subject gets one warning for each dataflow on this machine. */
  isFirstWarning(dataflow: string, subject: string): boolean {
    const subjects = this.#warned.get(dataflow) ?? new Set();
    if (subjects.has(subject)) return false;
    this.#warned.set(dataflow, subjects.add(subject));
    return true;
  }

  keepOnly(dataflows: ReadonlySet<string>): void {
    for (const id of this.#warned.keys()) if (!dataflows.has(id)) this.#warned.delete(id);
  }
}
