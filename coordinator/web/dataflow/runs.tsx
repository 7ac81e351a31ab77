/** A workflow's runs, each with the path that it took, and the chosen one step by step. */
import type { ReactNode } from "react";
import { DEFAULT_OUTCOME } from "../../../graph/workflow/plan.ts";
import type { ListedRun, RunRecord } from "../../../mesh/protocol/inspect/runs.ts";
import { clockTime, latency } from "../format.ts";
import { linkTo, usePlace } from "../location.ts";
import { Awaited, Badge, type Column, Empty, Interval, Table } from "../parts.tsx";
import { usePolled } from "../polling.ts";
import { Waterfall } from "./waterfall.tsx";

type Step = RunRecord["steps"][number];

const took = ({ startedAt, endedAt }: Pick<Step, "startedAt" | "endedAt">): string =>
  latency(startedAt === null || endedAt === null ? null : endedAt - startedAt);

export function Runs({ dataflow }: { dataflow: string }): ReactNode {
  const place = usePlace();
  // Each answer reads up to a thousand records from the hub.
  const polled = usePolled<ListedRun[]>(`dataflows/${dataflow}/runs`, 5000);
  if (!polled.value) return <Awaited {...polled} />;
  if (polled.value.length === 0)
    return (
      <Empty>
        There are no runs. Only a workflow or a task graph has them, one for each event of a trigger.
      </Empty>
    );
  const columns: Column<ListedRun>[] = [
    { title: "Run", cell: ({ id }) => <a href={linkTo({ ...place, run: id })}>Run {id}</a> },
    { title: "State", cell: ({ state }) => <Badge state={state} /> },
    { title: "Began", cell: ({ startedAt }) => clockTime(startedAt) },
    { title: "Took", kind: "figure", cell: took },
    { title: "Path", kind: "wide", cell: (run) => <Path run={run} /> },
  ];
  return (
    <>
      <div className="sheet">
        <Table
          label="Runs"
          columns={columns}
          rows={polled.value}
          keyOf={({ id }) => id}
          classOf={({ id }) => (id === place.run ? "chosen" : undefined)}
        />
      </div>
      {place.run && <Run key={place.run} dataflow={dataflow} id={place.run} />}
    </>
  );
}

function Path({ run: { trigger, path } }: { run: ListedRun }): ReactNode {
  return (
    <>
      <Badge state="label">{trigger}</Badge>
      {path.map(({ id, state, outcome }) => (
        <span key={id}>
          {"→ "}
          <Badge state={state}>{outcome && outcome !== DEFAULT_OUTCOME ? `${id}: ${outcome}` : id}</Badge>
        </span>
      ))}
    </>
  );
}

function Run({ dataflow, id }: { dataflow: string; id: string }): ReactNode {
  const polled = usePolled<RunRecord>(`dataflows/${dataflow}/runs/${encodeURIComponent(id)}`, 2000);
  const run = polled.value;
  if (!run) return <Awaited {...polled} />;
  const whole = { start: run.startedAt, duration: (run.endedAt ?? Date.now()) - run.startedAt };
  const columns: Column<Step>[] = [
    { title: "Step", cell: (step) => step.id },
    { title: "State", cell: ({ state }) => <Badge state={state} /> },
    { title: "Outcome", cell: ({ outcome }) => outcome },
    { title: "Tries", kind: "figure", cell: ({ tries }) => tries },
    { title: "Took", kind: "figure", cell: took },
    {
      title: "When",
      cell: ({ startedAt, endedAt }) =>
        startedAt !== null && (
          <Interval start={startedAt} end={endedAt ?? Date.now()} whole={whole} className="working" />
        ),
    },
    { title: "Values", kind: "wide", cell: ({ values }) => <code>{values}</code> },
  ];
  return (
    <section className="details" aria-label={`Run ${id}`}>
      <header className="heading">
        <h2>Run {id}</h2>
        <Badge state={run.state} />
        <code>{run.values}</code>
      </header>
      <div className="content">
        {run.error && <p className="notice bad">{run.error}</p>}
        <Table label="Steps" columns={columns} rows={run.steps} keyOf={(step) => step.id} />
        {run.traceId && run.endedAt !== null && <Waterfall id={run.traceId} />}
      </div>
    </section>
  );
}
