/** A latency report as text or JSON, for `latency` and `run --latency`. */
import { formatLatency } from "../../graph/text/quantities.ts";
import { describeBudget } from "../../mesh/protocol/inspect/budgets.ts";
import type { HopLatency, LatencyReport, PathLatency } from "../../mesh/protocol/inspect/latency.ts";
import { STAGES, type Stage } from "../../mesh/telemetry/journey.ts";
import type { TraceLinker } from "../arguments/jaeger.ts";
import { type Column, table } from "../terminal/columns.ts";
import { inline } from "../terminal/output.ts";

/** A stage that rounds to 0% of both the typical and the slow messages gets no row. */
const LEAST_SHARE = 0.005;

interface Row {
  hop: HopLatency;
  stage: Stage;
  /** Only the first row of a hop names it. */
  isFirst: boolean;
}

/** The report with a `link` to each path's slowest trace, or null. */
export function withLinks(report: LatencyReport, linkTo: TraceLinker) {
  const paths = report.paths.map((path) => ({
    ...path,
    link: path.slowestTraceId && linkTo(path.slowestTraceId),
  }));
  return { ...report, paths };
}

/** The last line is the report's one sentence. `linkTo` may also give a command that shows the trace. */
export function latencyLines({ paths, budgets, summary }: LatencyReport, linkTo: TraceLinker): string[] {
  return [
    ...paths.flatMap((path) => [
      ...pathLines(path, linkTo),
      ...(paths.length > 1 ? [`  ${path.cause}`] : []),
      "",
    ]),
    ...(budgets.length > 0 ? [...budgets.map(describeBudget), ""] : []),
    summary,
  ].map(inline);
}

function pathLines(path: PathLatency, linkTo: TraceLinker): string[] {
  const { from, to, count, p50Ms, p99Ms, maxMs, slowestTraceId, slowestTraceMs, hops } = path;
  const figures = `p50 ${formatLatency(p50Ms)}, p99 ${formatLatency(p99Ms)}, max ${formatLatency(maxMs)}`;
  const trace =
    slowestTraceId === null
      ? "No trace of it was recorded."
      : `Slowest trace (${formatLatency(slowestTraceMs ?? 0)}): ${linkTo(slowestTraceId) ?? slowestTraceId}`;
  return [
    `${from} -> ${to}: ${count} message${count === 1 ? "" : "s"}, ${figures}`,
    ...[...table(columnsOf(path), hops.flatMap(rowsOf), Number.POSITIVE_INFINITY), trace].map(
      (line) => `  ${line}`,
    ),
  ];
}

/** Every hop has a row, so one that takes no time to speak of keeps that of its handler. */
function rowsOf(hop: HopLatency): Row[] {
  const notable = STAGES.filter((stage) => Math.max(hop.typical[stage], hop.slow[stage]) >= LEAST_SHARE);
  const stages: Stage[] = notable.length > 0 ? notable : ["handler"];
  return stages.map((stage, index) => ({ hop, stage, isFirst: index === 0 }));
}

function columnsOf({ typicalMs, slowMs }: PathLatency): Column<Row>[] {
  const shareAndTime = (title: string, group: "typical" | "slow", wholeMs: number): Column<Row>[] => [
    { title, cell: ({ hop, stage }) => `${Math.round(hop[group][stage] * 100)}%` },
    { title: "TIME", cell: ({ hop, stage }) => formatLatency(hop[group][stage] * wholeMs) },
  ];
  return [
    { title: "HOP", text: true, cell: ({ hop, isFirst }) => (isFirst ? `${hop.from} -> ${hop.to}` : "") },
    { title: "STAGE", text: true, cell: ({ stage }) => stage },
    ...shareAndTime("TYPICAL", "typical", typicalMs),
    ...shareAndTime("SLOW", "slow", slowMs),
  ];
}
