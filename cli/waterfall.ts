/** Draws a trace as text: a row for each span, under its parent, with a bar on a shared time axis. */
import type { LocatedSpan } from "../mesh/control/traces.ts";
import { inline } from "./output.ts";
import { replicaName } from "./report.ts";

const MIN_BAR = 10;
const MAX_PLACE = 16;
const DURATION_WIDTH = 9;
/** Deeper spans are indented no further, so that a loop's names stay readable. */
const MAX_DEPTH = 10;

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

export function waterfall(spans: LocatedSpan[], width: number): string[] {
  const rows = inTreeOrder(spans).map(({ span, depth }) => ({
    span,
    name: `${" ".repeat(Math.min(depth, MAX_DEPTH))}${span.error === undefined ? "" : "! "}${inline(span.name)}`,
    node: replicaName(span.node, span.replica),
    machine: inline(span.machine),
  }));
  const header = { name: "SPAN", node: "NODE", machine: "MACHINE" };
  const widthOf = (column: keyof typeof header, limit: number): number =>
    Math.min(limit, Math.max(...[header, ...rows].map((row) => [...row[column]].length)));
  const placeLimit = Math.min(MAX_PLACE, Math.ceil(width / 8));
  const [nodeWidth, machineWidth] = [widthOf("node", placeLimit), widthOf("machine", placeLimit)];
  const room = width - nodeWidth - machineWidth - DURATION_WIDTH - 8;
  const nameWidth = widthOf("name", Math.max(header.name.length, room - MIN_BAR));
  const barWidth = Math.max(1, room - nameWidth);
  const line = ({ name, node, machine }: typeof header, time: string, bar: string): string =>
    [
      fit(name, nameWidth),
      fit(node, nodeWidth),
      fit(machine, machineWidth),
      time.padStart(DURATION_WIDTH),
      bar,
    ]
      .join("  ")
      .trimEnd();

  const { start, duration } = extentOf(spans);
  const cellOf = (time: number): number => ((time - start) / (duration || 1)) * barWidth;
  const barOf = (span: LocatedSpan): string => {
    const from = Math.min(Math.round(cellOf(span.start)), barWidth - 1);
    const cells = Math.round(cellOf(span.end)) - Math.round(cellOf(span.start));
    return " ".repeat(from) + (cells > 0 ? "█".repeat(cells) : "▏");
  };
  return [
    line(header, "DURATION", ""),
    ...rows.map((row) => line(row, formatSpanTime(row.span.end - row.span.start), barOf(row.span))),
  ];
}

/** A span whose parent is not at hand stands at the top level. */
function inTreeOrder(spans: LocatedSpan[]): { span: LocatedSpan; depth: number }[] {
  const sorted = spans.toSorted((a, b) => a.start - b.start || a.end - b.end);
  const ids = new Set<string | undefined>(spans.map(({ spanId }) => spanId));
  const rows = new Map<LocatedSpan, number>();
  const visit = (span: LocatedSpan, depth: number): void => {
    if (rows.has(span)) return;
    rows.set(span, depth);
    const children = sorted.filter(({ parentId }) => parentId === span.spanId);
    // The branches of a fan-out overlap in time, and each is easier to read whole.
    const branches = children.map(({ attributes }) => attributes["headrace.edge"]);
    const branchOf = (child: LocatedSpan): number => {
      const edge = child.attributes["headrace.edge"];
      return edge === undefined ? children.indexOf(child) : branches.indexOf(edge);
    };
    for (const child of children.toSorted((a, b) => branchOf(a) - branchOf(b))) visit(child, depth + 1);
  };
  for (const span of sorted) if (!ids.has(span.parentId)) visit(span, 0);
  return [...rows].map(([span, depth]) => ({ span, depth }));
}

function fit(text: string, width: number): string {
  const characters = [...text];
  if (characters.length > width) return `${characters.slice(0, width - 1).join("")}…`;
  return text + " ".repeat(width - characters.length);
}
