/** The traces that cross an edge, and the chosen one as a waterfall. The list stays still until it is refreshed. */
import { type ReactNode, useState } from "react";
import { shortTraceId } from "../../../mesh/protocol/inspect/trace-tree.ts";
import type { TraceList, TraceOutline } from "../../../mesh/protocol/inspect/traces.ts";
import { clockTime, latency } from "../format.ts";
import { linkTo, usePlace } from "../location.ts";
import { Awaited, type Column, Empty, Table } from "../parts.tsx";
import { ONCE, usePolled } from "../polling.ts";
import { Waterfall } from "./waterfall.tsx";

const SHOWN_TRACES = 50;

interface Props {
  dataflow: string;
  edge: string;
  /** The greatest come first. */
  order: "start" | "edgeMs";
}

export function Traces(props: Props): ReactNode {
  const [round, setRound] = useState(0);
  return <Listing key={round} {...props} refresh={() => setRound(round + 1)} />;
}

function Listing({ dataflow, edge, order, refresh }: Props & { refresh(): void }): ReactNode {
  const place = usePlace();
  const polled = usePolled<TraceList>(`dataflows/${dataflow}/traces?edge=${encodeURIComponent(edge)}`, ONCE);
  if (!polled.value) return <Awaited {...polled} />;
  const { traces: all, unreachable } = polled.value;
  const traces = all.toSorted((a, b) => (b[order] ?? 0) - (a[order] ?? 0)).slice(0, SHOWN_TRACES);
  const chosen = place.trace ?? traces[0]?.traceId;
  const columns: Column<TraceOutline>[] = [
    {
      title: "Trace",
      cell: ({ traceId, failed }) => (
        <a href={linkTo({ ...place, trace: traceId })} className={failed ? "lost" : undefined}>
          <code>{shortTraceId(traceId)}</code>
          {failed && " failed"}
        </a>
      ),
    },
    { title: "Began", cell: ({ start }) => clockTime(start) },
    { title: "This edge", kind: "figure", cell: ({ edgeMs }) => latency(edgeMs ?? null) },
  ];
  return (
    <div className="split">
      <div>
        <div className="tools">
          <button type="button" onClick={refresh}>
            Refresh
          </button>
          {unreachable.length > 0 && <span className="lost">No answer from {unreachable.join(", ")}</span>}
        </div>
        <Table
          label="Traces"
          columns={columns}
          rows={traces}
          keyOf={({ traceId }) => traceId}
          classOf={({ traceId }) => (traceId === chosen ? "chosen" : undefined)}
        />
      </div>
      <div>
        {chosen ? <Waterfall id={chosen} edge={edge} /> : <Empty>No recent trace crosses this edge.</Empty>}
      </div>
    </div>
  );
}
