/** One trace: a row for each span, under its parent, with a bar on a shared time axis. */
import { type ReactNode, useEffect, useRef } from "react";
import { extentOf, formatSpanTime, inTreeOrder } from "../../../mesh/protocol/inspect/trace-tree.ts";
import type { LocatedSpan } from "../../../mesh/protocol/inspect/traces.ts";
import { useCluster } from "../cluster.ts";
import { Awaited, type Column, Interval, Table } from "../parts.tsx";
import { ONCE, usePolled } from "../polling.ts";

const MAX_DEPTH = 10;
/** The first words of the spans in which a message only waits. */
const STAGES = ["wait", "transit", "queue"];

type Row = ReturnType<typeof inTreeOrder>[number];

/** The spans of `edge` are set off from the rest, and scrolled to. */
export function Waterfall({ id, edge }: { id: string; edge?: string }): ReactNode {
  const polled = usePolled<LocatedSpan[]>(`traces/${encodeURIComponent(id)}`, ONCE);
  const { jaeger } = useCluster().session;
  const spans = polled.value;
  const whole = extentOf(spans ?? []);
  const holder = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (spans)
      [...(holder.current?.querySelectorAll(".chosen") ?? [])].at(-1)?.scrollIntoView({ block: "nearest" });
  }, [spans]);
  const columns: Column<Row>[] = [
    {
      title: "Span",
      cell: ({ span, depth }) => (
        <span
          style={{ paddingLeft: 10 * Math.min(depth, MAX_DEPTH) }}
          className={span.error === undefined ? undefined : "lost"}
        >
          {span.name}
          {span.error !== undefined && ` failed: ${span.error.slice(0, 80)}`}
        </span>
      ),
    },
    { title: "Where", cell: ({ span }) => `${span.node} on ${span.machine}` },
    { title: "Took", kind: "figure", cell: ({ span }) => formatSpanTime(span.end - span.start) },
    {
      title: "When",
      kind: "wide",
      cell: ({ span: { start, end, name } }) => (
        <Interval
          start={start}
          end={end}
          whole={whole}
          className={STAGES.some((stage) => name.startsWith(`${stage} `)) ? "waiting" : "working"}
        />
      ),
    },
  ];
  return (
    <div ref={holder}>
      <div className="tools">
        <span>
          Trace <code>{id}</code> {spans && `took ${formatSpanTime(whole.duration)}`}
        </span>
        {jaeger ? (
          <a href={`${jaeger}/trace/${encodeURIComponent(id)}`} target="_blank" rel="noreferrer">
            Open in Jaeger
          </a>
        ) : (
          <span className="muted">For a link to Jaeger, give the coordinator HEADRACE_JAEGER.</span>
        )}
      </div>
      {spans ? (
        <Table
          label="Waterfall"
          columns={columns}
          rows={inTreeOrder(spans)}
          keyOf={({ span }) => span.spanId}
          classOf={({ span }) => (edge && span.attributes["headrace.edge"] === edge ? "chosen" : undefined)}
        />
      ) : (
        <Awaited {...polled} />
      )}
    </div>
  );
}
