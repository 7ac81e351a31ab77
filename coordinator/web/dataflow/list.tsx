/** The dataflows, newest first. */
import { type ReactNode, useEffect } from "react";
import { formatDuration } from "../../../graph/text/quantities.ts";
import type { DataflowSummary } from "../../../mesh/protocol/api.ts";
import { useCluster } from "../cluster.ts";
import { clockTime } from "../format.ts";
import { linkTo, usePlace } from "../location.ts";
import { Awaited, Badge, type Column, Empty, Table } from "../parts.tsx";
import { usePolled } from "../polling.ts";

const COLUMNS: Column<DataflowSummary>[] = [
  { title: "Name", cell: ({ id, name }) => <a href={linkTo({ dataflow: id })}>{name}</a> },
  { title: "State", cell: ({ state }) => <Badge state={state} /> },
  { title: "Started", cell: ({ startedAt }) => clockTime(startedAt) },
  {
    title: "Ran for",
    kind: "figure",
    cell: ({ startedAt, endedAt }) => formatDuration(Math.max(0, (endedAt ?? Date.now()) - startedAt)),
  },
  { title: "Error", kind: "wide", cell: ({ error }) => error?.split("\n")[0] },
];

export function DataflowList(): ReactNode {
  const polled = usePolled<DataflowSummary[]>("dataflows");
  const { role } = useCluster().session;
  const { view } = usePlace();
  // Somebody who has just come is taken to the only dataflow.
  const only = !view && polled.value?.length === 1 ? polled.value[0]?.id : undefined;
  useEffect(() => {
    if (only) location.replace(linkTo({ dataflow: only }));
  }, [only]);

  if (!polled.value) return <Awaited {...polled} />;
  return (
    <div className="sheet">
      <header>
        <h1>Dataflows</h1>
        {role === "admin" && <a href={linkTo({ view: "editor" })}>Draft a new one</a>}
      </header>
      {polled.value.length > 0 ? (
        <Table label="Dataflows" columns={COLUMNS} rows={polled.value.toReversed()} keyOf={({ id }) => id} />
      ) : (
        <Empty>
          No dataflow has been started. Start one with <code>headrace start FILE</code>.
        </Empty>
      )}
    </div>
  );
}
