/**
 * Gives spans the ends that make Jaeger's critical path true.
 *
 * Jaeger clips each child to its parent, and walks back from the parent's end: into the child that ends last, and
 * then into the one that ends last before that begins. What no child covers is the parent's own time.
 */
import { GAP_MS } from "../../mesh/telemetry/hop-spans.ts";
import type { Span } from "../../mesh/telemetry/span.ts";

/** A span, with all that is below it. */
export interface Branch {
  span: Span;
  /** The latest end in the branch. */
  end: number;
  /** For the send of a query: when the reply came. */
  answeredAt: number | undefined;
}

/** The span, lasting until `end`. It keeps its own duration as an attribute. */
export function enclosing(span: Span, end: number): Span {
  if (end <= span.end) return span;
  const ownMs = Math.round((span.end - span.start) * 1000) / 1000;
  const own: Span["attributes"] =
    span.assembly?.sender === undefined ? { "headrace.own_duration_ms": ownMs } : {};
  return { ...span, end, attributes: { ...span.attributes, ...own } };
}

/**
 * The spans to export for the children of a span whose own work ended at `ownEnd`. `last` is its child that ends last.
 *
 * A branch that the journey did not wait for must not take time from the handler that ran beside it. So it is
 * enclosed only if it overlaps the branch that was waited for, since Jaeger then passes over it.
 */
export function shapeChildren<Child extends Branch>(
  children: Child[],
  last: Branch | undefined,
  ownEnd: number,
): [Child, Span][] {
  const critical = last && last.end > ownEnd ? last : undefined;
  const endOf = (child: Branch): number => {
    if (child === critical) return child.end;
    if (child.answeredAt !== undefined) return child.answeredAt - GAP_MS;
    return critical && child.end > critical.span.start ? child.end : child.span.end;
  };
  return children.map((child) => [child, enclosing(child.span, endOf(child))]);
}
