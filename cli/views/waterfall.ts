/** Draws a trace as text: a row for each span, under its parent, with a bar on a shared time axis. */

import { extentOf, formatSpanTime, inTreeOrder } from "../../mesh/protocol/inspect/trace-tree.ts";
import type { LocatedSpan } from "../../mesh/protocol/inspect/traces.ts";
import { fit } from "../terminal/columns.ts";
import { inline } from "../terminal/output.ts";
import { replicaName } from "./report.ts";

const MIN_BAR = 10;
const MAX_PLACE = 16;
const DURATION_WIDTH = 9;
/** Deeper spans are indented no further, so that a loop's names stay readable. */
const MAX_DEPTH = 10;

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
