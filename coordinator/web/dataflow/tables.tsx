/** Nodes and edges as tables, which is also the way to them by keyboard. */
import type { ReactNode } from "react";
import type { DataflowStatus, EdgeStatus } from "../../../mesh/protocol/api.ts";
import { bytes, count, edgeName, latency, percent } from "../format.ts";
import { linkTo } from "../location.ts";
import { Badge, type Column, Empty, Table } from "../parts.tsx";
import { latenciesOf } from "./live-graph.tsx";

type Replica = DataflowStatus["nodes"][number];

function figures<Row>(cells: Record<string, Column<Row>["cell"]>): Column<Row>[] {
  return Object.entries(cells).map(([title, cell]) => ({ title, cell, kind: "figure" }));
}

const REPLICA_COLUMNS: Column<Replica>[] = [
  { title: "Machine", cell: ({ machine }) => machine },
  { title: "State", cell: ({ state, changing }) => <Badge state={changing ? "changing" : state} /> },
  ...figures<Replica>({
    Restarts: ({ restarts }) => restarts,
    CPU: ({ cpu }) => percent(cpu),
    Memory: ({ memory }) => (memory === null ? "–" : bytes(memory)),
    Busy: ({ busy }) => percent(busy),
    "Held back": ({ heldBack }) => percent(heldBack),
  }),
  { title: "Why it is there", kind: "wide", cell: ({ reason }) => reason },
];

const EDGE_COLUMNS = figures<EdgeStatus>({
  Rate: ({ rate }) => `${count(rate)}/s`,
  Traffic: ({ bytesPerSecond }) => `${bytes(Math.round(bytesPerSecond))}/s`,
  p50: (edge) => latency(latenciesOf(edge).p50Ms),
  p99: (edge) => latency(latenciesOf(edge).p99Ms),
  Queued: ({ queued }) => queued.toLocaleString("en"),
  "Held back": ({ heldBack }) => percent(heldBack),
  Delivered: ({ delivered }) => delivered.toLocaleString("en"),
  Records: ({ records }) => records.toLocaleString("en"),
  Dropped: ({ dropped }) => (
    <span className={dropped ? "lost" : undefined}>{dropped.toLocaleString("en")}</span>
  ),
});

/** The bottleneck comes first. */
export function NodeTable({ status, only }: { status: DataflowStatus; only?: string }): ReactNode {
  const isSlow = ({ id, replica }: Replica): boolean =>
    id === status.bottleneck?.node && replica === status.bottleneck.replica;
  const name: Column<Replica> = {
    title: "Node",
    cell: ({ id, replica }) => (
      <a href={linkTo({ dataflow: status.id, node: id })}>{replica === 0 ? id : `${id}#${replica}`}</a>
    ),
  };
  return (
    <Table
      label="Nodes"
      columns={[name, ...REPLICA_COLUMNS]}
      rows={slowFirst(
        status.nodes.filter(({ id }) => id === (only ?? id)),
        isSlow,
      )}
      keyOf={({ id, replica }) => `${replica} ${id}`}
      classOf={(replica) => (isSlow(replica) ? "slow" : undefined)}
    />
  );
}

export function EdgeTable({ status, only }: { status: DataflowStatus; only?: EdgeStatus }): ReactNode {
  if (status.edges.length === 0) return <Empty>This dataflow has no edges.</Empty>;
  const isSlow = ({ to }: EdgeStatus): boolean => to === status.bottleneck?.edge.to;
  const name: Column<EdgeStatus> = {
    title: "Edge",
    kind: "wide",
    cell: (edge) => (
      <a href={linkTo({ dataflow: status.id, edge: edgeName(edge) })}>
        {edge.from} → {edge.to}
      </a>
    ),
  };
  return (
    <Table
      label="Edges"
      columns={[name, ...EDGE_COLUMNS]}
      rows={slowFirst(only ? [only] : status.edges, isSlow)}
      keyOf={(edge) => edgeName(edge)}
      classOf={(edge) => (isSlow(edge) ? "slow" : undefined)}
    />
  );
}

function slowFirst<Row>(rows: Row[], isSlow: (row: Row) => boolean): Row[] {
  return [...rows.filter(isSlow), ...rows.filter((row) => !isSlow(row))];
}
