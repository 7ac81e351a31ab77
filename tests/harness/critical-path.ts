/** The critical path of a trace, by the rules that Jaeger's pages follow. Times are whole microseconds, as there. */
import type { StoredSpan } from "./jaeger.ts";

const [PRODUCER, CONSUMER] = [4, 5];
const micro = (ms: number) => Math.round(ms * 1000);

export interface CriticalPath {
  /** The share of the time from the trace's first start to its last end that the path covers. */
  coverage: number;
  /** The milliseconds on the path, by `NODE: SPAN`. */
  times: Record<string, number>;
}

/** Of the trace's first root. */
export function criticalPath(spans: StoredSpan[]): CriticalPath {
  const times: Record<string, number> = {};
  const walk = (span: StoredSpan, start: number, end: number): void => {
    const name = `${span.node}: ${span.name}`;
    const children = spans
      .filter(
        (child) => child.parentId === span.spanId && !(span.kind === PRODUCER && child.kind === CONSUMER),
      )
      .filter((child) => micro(child.start) < end && micro(child.end) > start)
      .map((child) => ({
        child,
        from: Math.max(start, micro(child.start)),
        to: Math.min(end, micro(child.end)),
      }))
      .sort((a, b) => b.to - a.to);
    let [cursor, own] = [end, 0];
    for (const [index, { child, from, to }] of children.entries()) {
      if (index > 0 && to >= cursor) continue;
      walk(child, from, to);
      own += cursor - to;
      cursor = from;
    }
    times[name] = (times[name] ?? 0) + (own + cursor - start) / 1000;
  };
  const root = spans.find(({ parentId }) => !parentId);
  if (root) walk(root, micro(root.start), micro(root.end));
  const extent = Math.max(...spans.map(({ end }) => end)) - Math.min(...spans.map(({ start }) => start));
  return { coverage: Object.values(times).reduce((sum, ms) => sum + ms, 0) / extent, times };
}
