/** A dataflow's figures as lines of text, for `status` and `top`. */
import { formatBytes, formatLatency } from "../../graph/text/quantities.ts";
import type { DataflowStatus, EdgeStatus } from "../../mesh/protocol/api.ts";
import { budgetsOf, describeBudget } from "../../mesh/protocol/inspect/budgets.ts";
import { type Column, table, wrap } from "../terminal/columns.ts";
import { inline } from "../terminal/output.ts";
import { loadingSentences } from "./loading.ts";
import { headline, replicaName } from "./report.ts";

/** Whether latencies are of all messages, or of the last few seconds. */
type Period = "whole" | "recent";

type NodeColumn = Column<DataflowStatus["nodes"][number]>;

const NODE_COLUMNS: NodeColumn[] = [
  { title: "NODE", text: true, cell: ({ id, replica }) => replicaName(id, replica) },
  { title: "MACHINE", text: true, spare: 2, cell: ({ machine }) => machine },
  { title: "STATE", text: true, spare: 1, cell: ({ state }) => state },
  { title: "PID", spare: 4, cell: ({ pid }) => pid ?? "-" },
  { title: "RESTARTS", spare: 3, cell: ({ restarts }) => restarts },
  { title: "CPU", cell: ({ cpu }) => percent(cpu) },
  { title: "MEMORY", cell: ({ memory }) => (memory === null ? "-" : formatBytes(memory)) },
  { title: "BUSY", cell: ({ busy }) => percent(busy) },
  { title: "HELD", cell: ({ heldBack }) => percent(heldBack) },
];
const BATCH: NodeColumn = { title: "BATCH", cell: ({ batchSize }) => batchSize?.toFixed(1) ?? "-" };
const DETAIL: NodeColumn = {
  title: "DETAIL",
  text: true,
  spare: 5,
  cell: ({ detail }) => detail?.split("\n")[0] ?? "",
};

const TRAFFIC: Column<{ rate: number; bytes: number; bytesPerSecond: number }>[] = [
  { title: "BYTES", spare: 4, cell: ({ bytes }) => formatBytes(bytes) },
  { title: "RATE", cell: ({ rate }) => `${rate < 100 ? Number(rate.toFixed(1)) : Math.round(rate)}/s` },
  { title: "BYTES/S", spare: 1, cell: ({ bytesPerSecond }) => formatBytes(Math.round(bytesPerSecond)) },
];

const OUTPUT_COLUMNS: Column<DataflowStatus["outputs"][number]>[] = [
  { title: "OUTPUT WITH NO EDGE", text: true, cell: ({ id }) => id },
  { title: "SENT", cell: ({ messages }) => messages },
  ...TRAFFIC,
];

function edgeColumns(period: Period): Column<EdgeStatus>[] {
  const latencies = (edge: EdgeStatus): EdgeStatus["recent"] => (period === "recent" ? edge.recent : edge);
  return [
    { title: "FROM", text: true, cell: ({ from }) => from },
    { title: "TO", text: true, cell: ({ to }) => to },
    { title: "SENT", spare: 3, cell: ({ sent }) => sent },
    { title: "DELIVERED", spare: 2, cell: ({ delivered }) => delivered },
    { title: "DROPPED", cell: ({ dropped }) => dropped },
    { title: "RECORDS", spare: 4, cell: ({ records }) => records },
    { title: "QUEUED", cell: ({ queued }) => queued },
    ...TRAFFIC,
    { title: "P50", cell: (edge) => latency(latencies(edge).p50Ms) },
    { title: "P99", cell: (edge) => latency(latencies(edge).p99Ms) },
  ];
}

/** What needs attention comes first, since a short terminal shows only the top. */
export function overview(status: DataflowStatus, period: Period, width = Number.POSITIVE_INFINITY): string[] {
  const { nodes, edges, outputs, bottleneck, warnings, error } = status;
  const sentences = [
    headline(status),
    ...loadingSentences(status),
    ...(bottleneck ? [`Bottleneck: ${inline(bottleneck.reason)}`] : []),
    ...budgetsOf(edges).map(describeBudget),
    ...warnings.map((warning) => `Warning: ${warning}`),
    ...(error === null ? [] : [error]),
  ];
  const nodeColumns = [
    ...NODE_COLUMNS,
    ...(nodes.some(({ batchSize }) => batchSize) ? [BATCH] : []),
    ...(nodes.some(({ detail }) => detail) ? [DETAIL] : []),
  ];
  const connected = new Set(edges.map(({ from }) => from));
  const section = <Row>(columns: Column<Row>[], rows: Row[]): string[] =>
    rows.length === 0 ? [] : ["", ...table(columns, rows, width)];
  return [
    ...sentences.flatMap((text) => text.split("\n")).flatMap((line) => wrap(inline(line), width)),
    ...section(nodeColumns, nodes),
    ...section(edgeColumns(period), edges),
    ...section(
      OUTPUT_COLUMNS,
      outputs.filter(({ id }) => !connected.has(id)),
    ),
  ];
}

function percent(share: number | null): string {
  return share === null ? "-" : `${Math.round(share * 100)}%`;
}

function latency(milliseconds: number | null): string {
  return milliseconds === null ? "-" : formatLatency(milliseconds);
}
