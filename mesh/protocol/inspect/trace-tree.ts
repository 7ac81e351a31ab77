/** A trace as people read it, in a terminal or on the dashboard. */
import type { LocatedSpan } from "./traces.ts";

/** Enough to tell recent traces apart. */
export function shortTraceId(traceId: string): string {
  return traceId.slice(0, 12);
}

export function formatSpanTime(milliseconds: number): string {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(2)}s`;
  return `${milliseconds.toFixed(milliseconds < 1 ? 3 : 2)}ms`;
}

export function extentOf(spans: LocatedSpan[]): { start: number; duration: number } {
  const start = Math.min(...spans.map((span) => span.start));
  return { start, duration: Math.max(...spans.map((span) => span.end)) - start };
}

/** A span whose parent is not at hand stands at the top level. */
export function inTreeOrder(spans: LocatedSpan[]): { span: LocatedSpan; depth: number }[] {
  const sorted = spans.toSorted((a, b) => a.start - b.start || a.end - b.end);
  const ids = new Set<string | undefined>(spans.map(({ spanId }) => spanId));
  const rows = new Map<LocatedSpan, number>();
  const visit = (span: LocatedSpan, depth: number): void => {
    if (rows.has(span)) return;
    rows.set(span, depth);
    for (const child of sorted) if (child.parentId === span.spanId) visit(child, depth + 1);
  };
  for (const span of sorted) if (!ids.has(span.parentId)) visit(span, 0);
  return [...rows].map(([span, depth]) => ({ span, depth }));
}
