/** The latency report as a picture: for each path, one stacked bar for its typical messages and one for its slow. */
import type { ReactNode } from "react";
import { describeBudget } from "../../../mesh/protocol/inspect/budgets.ts";
import type {
  HopLatency,
  LatencyReport,
  PathLatency,
  StageShares,
} from "../../../mesh/protocol/inspect/latency.ts";
import { shortTraceId } from "../../../mesh/protocol/inspect/trace-tree.ts";
import { edgeName, latency, percent, plural, splitPort } from "../format.ts";
import { linkTo, usePlace } from "../location.ts";
import { Awaited, type Column, Empty, Table } from "../parts.tsx";
import { ONCE, usePolled } from "../polling.ts";
import { Waterfall } from "./waterfall.tsx";

/** In the order in which a message passes them. */
const MEANINGS: Record<keyof StageShares, string> = {
  credit: "waiting to be sent",
  transit: "on its way",
  queue: "waiting for the node",
  handler: "being handled",
};
const STAGES = Object.keys(MEANINGS) as (keyof StageShares)[];

/** A narrower piece of a bar has no room for its name, and a far narrower one cannot be seen. */
const NAMED_SHARE = 0.1;
const VISIBLE_SHARE = 0.002;

type Group = "typical" | "slow";

/** The Latency view of a dataflow. It is refreshed until the dataflow has `ended`. */
export function Latency({ dataflow, ended }: { dataflow: string; ended: boolean }): ReactNode {
  const polled = usePolled<LatencyReport>(`dataflows/${dataflow}/latency`, ended ? ONCE : 1000);
  const { trace } = usePlace();
  if (!polled.value) return <Awaited {...polled} />;
  const { paths, budgets, summary } = polled.value;
  return (
    <>
      <div className="notices">
        {budgets.map((budget) => (
          <p key={budget.input} className={budget.overBudget > 0 ? "notice warning" : "notice"}>
            {describeBudget(budget)}
          </p>
        ))}
      </div>
      {paths.length === 0 ? (
        <Empty>{summary}</Empty>
      ) : (
        <div className="sheet">
          <Legend />
          {paths.map((path) => (
            <Path key={`${path.from}/${path.to}`} path={path} />
          ))}
        </div>
      )}
      {trace && (
        <section className="details" aria-label="Trace">
          <div className="content">
            <Waterfall id={trace} />
          </div>
        </section>
      )}
    </>
  );
}

function Legend(): ReactNode {
  return (
    <ul className="legend" aria-label="Stages">
      {STAGES.map((stage) => (
        <li key={stage}>
          <span className={`stage ${stage}`} /> {stage} <span className="muted">{MEANINGS[stage]}</span>
        </li>
      ))}
    </ul>
  );
}

function Path({ path }: { path: PathLatency }): ReactNode {
  const place = usePlace();
  const { from, to, count, p50Ms, p99Ms, maxMs, slowestTraceId, slowestTraceMs, hops, cause } = path;
  const columns: Column<HopLatency>[] = [
    {
      title: "Hop",
      kind: "wide",
      cell: (hop) => `${hop.from} → ${hop.to}`,
    },
    ...STAGES.map(
      (stage): Column<HopLatency> => ({
        title: stage,
        kind: "figure",
        cell: ({ typical, slow }) => `${percent(typical[stage])} / ${percent(slow[stage])}`,
      }),
    ),
  ];
  return (
    <section className="path" aria-label={`${from} to ${to}`}>
      <header>
        <h2>
          {from} → {to}
        </h2>
        <span className="grow">
          {plural(count, "message")} · p50 {latency(p50Ms)} · p99 {latency(p99Ms)} · max {latency(maxMs)}
        </span>
        {slowestTraceId && (
          <a href={linkTo({ ...place, trace: slowestTraceId })}>
            Slowest trace <code>{shortTraceId(slowestTraceId)}</code> ({latency(slowestTraceMs)})
          </a>
        )}
      </header>
      <Bar title="Typical" hops={hops} group="typical" wholeMs={path.typicalMs} />
      <Bar title="Slowest 1%" hops={hops} group="slow" wholeMs={path.slowMs} />
      <p>{cause}</p>
      <details>
        <summary className="muted">Shares of each hop, typical / slow</summary>
        <Table label="Hops" columns={columns} rows={hops} keyOf={edgeName} />
      </details>
    </section>
  );
}

/** Each bar fills the width: the slow messages may take a thousand times as long as the typical ones. */
function Bar(props: { title: string; hops: HopLatency[]; group: Group; wholeMs: number }): ReactNode {
  const pieces = props.hops
    .flatMap((hop) => STAGES.map((stage) => ({ hop, stage, share: hop[props.group][stage] })))
    .filter(({ share }) => share >= VISIBLE_SHARE);
  return (
    <figure className="stacked" aria-label={props.title}>
      <figcaption>
        {props.title} <strong>{latency(props.wholeMs)}</strong>
      </figcaption>
      <div>
        {pieces.map(({ hop, stage, share }) => (
          <span
            key={`${stage} ${edgeName(hop)}`}
            className={`stage ${stage}`}
            style={{ width: `${100 * share}%` }}
            title={`${edgeName(hop)}: ${stage}, ${percent(share)}, ${latency(share * props.wholeMs)}`}
          >
            {share >= NAMED_SHARE && `${splitPort(hop.to).node} ${stage} ${percent(share)}`}
          </span>
        ))}
      </div>
    </figure>
  );
}
