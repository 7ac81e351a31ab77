/** One dataflow: its heading and actions, and beneath them its graph, latency, runs, timeline or editor. */
import { type ReactNode, useCallback, useState } from "react";
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import { budgetsOf, describeBudget } from "../../../mesh/protocol/inspect/budgets.ts";
import { Action } from "../action.tsx";
import { call } from "../api.ts";
import { useCluster } from "../cluster.ts";
import { Editor } from "../editor/editor.tsx";
import { edgeName, plural } from "../format.ts";
import { goTo, linkTo, usePlace } from "../location.ts";
import { Awaited, Badge, Tabs } from "../parts.tsx";
import { ONCE, useRepeated } from "../polling.ts";
import { Timeline } from "../timeline.tsx";
import { Details } from "./details.tsx";
import { ReadingHistory } from "./history.ts";
import { Latency } from "./latency.tsx";
import { LiveGraph } from "./live-graph.tsx";
import { Runs } from "./runs.tsx";

const pauseAfter = ({ endedAt }: DataflowStatus): number => (endedAt === null ? 1000 : ONCE);

export function DataflowView({ id }: { id: string }): ReactNode {
  const [history] = useState(() => new ReadingHistory());
  const ask = useCallback(async () => {
    const status = await call<DataflowStatus>(`dataflows/${encodeURIComponent(id)}`);
    history.add(status, Date.now());
    return status;
  }, [id, history]);
  const polled = useRepeated(ask, pauseAfter);
  const { view = "Graph" } = usePlace();
  const { role } = useCluster().session;
  const status = polled.value;
  if (!status) return <Awaited {...polled} />;

  const views = ["Graph", "Latency", "Timeline", "Runs", ...(role === "admin" ? ["Editor"] : [])];
  const tabs = Object.fromEntries(views.map((name) => [name, { dataflow: id, view: name }]));
  return (
    <>
      <header className="heading">
        <h1>{status.name}</h1>
        <Badge state={status.state} />
        <Tabs label="Dataflow" current={view} tabs={tabs} />
        <Actions status={status} />
      </header>
      {view === "Graph" && (
        <>
          <Notices status={status} />
          <LiveGraph status={status} />
          <Details status={status} history={history} />
        </>
      )}
      {view === "Latency" && <Latency dataflow={status.id} ended={status.endedAt !== null} />}
      {view === "Timeline" && (
        <div className="sheet">
          <Timeline dataflow={status.id} />
        </div>
      )}
      {view === "Runs" && <Runs dataflow={status.id} />}
      {view === "Editor" && <Editor dataflow={status.id} />}
    </>
  );
}

function Actions({ status: { id, name, endedAt } }: { status: DataflowStatus }): ReactNode {
  const ended = endedAt !== null;
  return (
    <>
      <Action
        name={ended ? "Start again" : "Restart all"}
        question={ended ? `Start "${name}" afresh, with no state?` : `Restart every node of "${name}"?`}
        act={async () => {
          goTo({ dataflow: (await call<DataflowStatus>(`dataflows/${id}/restart`, {})).id });
          return `"${name}" is ${ended ? "starting" : "restarting"}.`;
        }}
      />
      {!ended && (
        <Action
          name="Stop"
          question={`Stop "${name}"?`}
          act={() => call(`dataflows/${id}/stop`, {}).then(() => `"${name}" is stopping.`)}
        />
      )}
    </>
  );
}

function Notices({
  status: { id, error, bottleneck, warnings, edges },
}: {
  status: DataflowStatus;
}): ReactNode {
  return (
    <div className="notices">
      {error && <p className="notice bad">{error}</p>}
      {bottleneck && (
        <p className="notice bad">
          <strong>Bottleneck.</strong> {bottleneck.reason}{" "}
          <a href={linkTo({ dataflow: id, edge: edgeName(bottleneck.edge) })}>Show the edge</a>
        </p>
      )}
      {budgetsOf(edges)
        .filter(({ overBudget }) => overBudget > 0)
        .map((budget) => (
          <p key={budget.input} className="notice warning">
            {describeBudget(budget)} <a href={linkTo({ dataflow: id, view: "Latency" })}>Show why</a>
          </p>
        ))}
      {warnings.length === 1 && <p className="notice warning">{warnings[0]}</p>}
      {warnings.length > 1 && (
        <details className="notice warning">
          <summary>{plural(warnings.length, "warning")}</summary>
          {warnings.join("\n")}
        </details>
      )}
    </div>
  );
}
