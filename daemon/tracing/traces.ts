/** The recent spans of this machine's nodes, kept so that traces can be seen with no collector. */

import type { LocatedSpan, TraceOutline } from "../../mesh/protocol/inspect/traces.ts";
import type { Span, SpanSource } from "../../mesh/telemetry/span.ts";

/** For all dataflows together. The one that holds most gives up its oldest trace. */
const MAX_SPANS = 40_000;
const MAX_SPANS_IN_TRACE = 1000;

type Kept = { source: SpanSource; span: Span }[];

export class TraceStore {
  readonly #dataflows = new Map<string, { traces: Map<string, Kept>; size: number }>();
  #size = 0;

  add(dataflow: string, source: SpanSource, spans: Span[]): void {
    const store = this.#dataflows.get(dataflow) ?? { traces: new Map<string, Kept>(), size: 0 };
    this.#dataflows.set(dataflow, store);
    for (const span of spans) {
      const kept = store.traces.get(span.traceId) ?? [];
      if (kept.length >= MAX_SPANS_IN_TRACE) continue;
      store.traces.set(span.traceId, kept);
      kept.push({ source, span });
      store.size++;
      this.#size++;
    }
    if (this.#size > MAX_SPANS) this.#evict();
  }

  /** This machine's part of each trace of a dataflow. */
  outlines(dataflow: string, edge?: string): TraceOutline[] {
    return [...(this.#dataflows.get(dataflow)?.traces ?? [])].slice(-2000).map(([traceId, kept]) => {
      const spans = kept.map(({ span }) => span);
      return {
        traceId,
        root: spans.find((span) => span.parentId === undefined || span.remoteParent)?.name ?? null,
        start: Math.min(...spans.map((span) => span.start)),
        end: Math.max(...spans.map((span) => span.end)),
        spans: spans.length,
        failed: spans.some((span) => span.error !== undefined),
        edgeMs: edge === undefined ? undefined : longestHop(spans, edge),
      };
    });
  }

  /** The spans of the first few traces whose ids begin so. */
  find(prefix: string): LocatedSpan[] {
    const matches = [...this.#dataflows.values()].flatMap(({ traces }) =>
      [...traces].filter(([id]) => id.startsWith(prefix)),
    );
    return matches
      .slice(0, 2)
      .flatMap(([, kept]) =>
        kept.map(({ source, span: { assembly: _, ...span } }) => ({ ...source, ...span })),
      );
  }

  keepOnly(dataflows: ReadonlySet<string>): void {
    for (const [id, { size }] of this.#dataflows) {
      if (!dataflows.has(id) && this.#dataflows.delete(id)) this.#size -= size;
    }
  }

  /** Frees a tenth at a time, so that it runs seldom. */
  #evict(): void {
    const largest = [...this.#dataflows.values()].reduce((a, b) => (b.size > a.size ? b : a));
    for (const [id, kept] of largest.traces) {
      if (this.#size <= MAX_SPANS * 0.9) break;
      largest.traces.delete(id);
      largest.size -= kept.length;
      this.#size -= kept.length;
    }
  }
}

/** A message's transit, queue and handler spans are all its consumer's, and so all on one machine. */
function longestHop(spans: Span[], edge: string): number | undefined {
  const hops = new Map<string | undefined, number>();
  for (const { parentId, start, end, attributes, assembly } of spans)
    if (attributes["headrace.edge"] === edge && assembly?.sender === undefined)
      hops.set(parentId, (hops.get(parentId) ?? 0) + end - start);
  return hops.size > 0 ? Math.max(...hops.values()) : undefined;
}
