/** The frame: the login, the bar at the top, the state of the connection, and the choice of view. */
import { type ReactNode, useEffect, useState } from "react";
import type { MachineStatus } from "../../mesh/protocol/api.ts";
import type { Session } from "../../mesh/protocol/inspect/dashboard.ts";
import { setToken, useToken } from "./api.ts";
import { ClusterContext } from "./cluster.ts";
import { DataflowList } from "./dataflow/list.tsx";
import { DataflowView } from "./dataflow/view.tsx";
import { Editor } from "./editor/editor.tsx";
import { usePlace } from "./location.ts";
import { Login } from "./login.tsx";
import { Machines } from "./machines.tsx";
import { Awaited, Tabs } from "./parts.tsx";
import { ONCE, usePolled } from "./polling.ts";
import { ThemeButton } from "./theme.tsx";

const ANNOUNCED_MS = 8000;

export function App(): ReactNode {
  const token = useToken();
  return token ? <Frame key={token} /> : <Login refused={false} />;
}

function Frame(): ReactNode {
  const session = usePolled<Session>("session", ONCE);
  const machines = usePolled<MachineStatus[]>("machines");
  const [news, setNews] = useState<{ text: string; failed?: boolean }>();
  const { view, dataflow } = usePlace();
  useEffect(() => {
    const timer = news && setTimeout(() => setNews(undefined), ANNOUNCED_MS);
    return () => clearTimeout(timer);
  }, [news]);

  const { error } = machines;
  if (error?.code === "unauthorized" || error?.code === "forbidden") return <Login refused />;
  const cluster = session.value &&
    machines.value && {
      session: session.value,
      machines: machines.value,
      announce: (text: string, failed?: boolean) => setNews({ text, failed }),
    };
  const tabs = { Dataflows: { view: "dataflows" }, Machines: { view: "machines" } };
  return (
    <>
      <header className="bar">
        <img src="icon.svg" alt="" width={22} height={22} />
        <strong>Headrace</strong>
        <Tabs label="Cluster" current={view === "machines" ? "Machines" : "Dataflows"} tabs={tabs} />
        <span className="muted">{session.value?.role}</span>
        <ThemeButton />
        <button type="button" className="quiet" onClick={() => setToken(undefined)}>
          Log out
        </button>
      </header>
      {cluster && error && (
        <p role="alert" className="notice warning">
          Disconnected. {error.message} What you see may be out of date. Trying again…
        </p>
      )}
      <main className={error ? "stale" : undefined}>
        {cluster ? (
          <ClusterContext value={cluster}>
            {dataflow ? <DataflowView key={dataflow} id={dataflow} /> : <ClusterView view={view} />}
          </ClusterContext>
        ) : (
          <Awaited error={error} />
        )}
      </main>
      <div role="status" className="news">
        {news && <p className={`notice ${news.failed ? "bad" : "good"}`}>{news.text}</p>}
      </div>
    </>
  );
}

function ClusterView({ view }: { view: string | undefined }): ReactNode {
  if (view === "machines") return <Machines />;
  return view === "editor" ? <Editor /> : <DataflowList />;
}
