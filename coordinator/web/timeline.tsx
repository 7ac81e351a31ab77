/** Placements, restarts and failovers, newest first. */
import type { ReactNode } from "react";
import type { TimelineEvent } from "../../mesh/protocol/inspect/dashboard.ts";
import { clockTime } from "./format.ts";
import { linkTo } from "./location.ts";
import { Awaited, Badge, type Column, Empty, Table } from "./parts.tsx";
import { usePolled } from "./polling.ts";

const COLUMNS: Column<TimelineEvent>[] = [
  { title: "Time", cell: ({ time }) => clockTime(time) },
  { title: "Kind", cell: ({ kind, alarming }) => <Badge state={alarming ? "failed" : kind}>{kind}</Badge> },
  {
    title: "Dataflow",
    cell: ({ dataflow }) => dataflow && <a href={linkTo({ dataflow: dataflow.id })}>{dataflow.name}</a>,
  },
  { title: "What happened", kind: "wide", cell: ({ text }) => text },
];

/** Of the whole cluster, or of one dataflow and the machines. */
export function Timeline({ dataflow }: { dataflow?: string }): ReactNode {
  const polled = usePolled<TimelineEvent[]>("timeline", 2000);
  const moments = polled.value?.filter((event) => !dataflow || (event.dataflow?.id ?? dataflow) === dataflow);
  if (!moments) return <Awaited {...polled} />;
  if (moments.length === 0) return <Empty>Nothing has happened since this coordinator became active.</Empty>;
  return <Table label="Timeline" columns={COLUMNS} rows={moments} keyOf={({ id }) => id} />;
}
