/** The panel under the graph: the chosen node or edge, or else tables of them all. */
import { type ReactNode, useState } from "react";
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import { edgeName } from "../format.ts";
import { linkTo, type Place, usePlace } from "../location.ts";
import { Tabs } from "../parts.tsx";
import { edgePanel } from "./edge.tsx";
import type { ReadingHistory } from "./history.ts";
import { Logs } from "./logs.tsx";
import { nodePanel } from "./node.tsx";
import type { Panel } from "./panel.ts";
import { EdgeTable, NodeTable } from "./tables.tsx";

export function Details({ status, history }: { status: DataflowStatus; history: ReadingHistory }): ReactNode {
  const place = usePlace();
  const [folded, setFolded] = useState<string>();
  const edge = status.edges.find((each) => edgeName(each) === place.edge);
  const node = status.nodes.find(({ id }) => id === place.node)?.id;
  const panel = edge
    ? edgePanel(status, edge, history)
    : node === undefined
      ? overview(status)
      : nodePanel(status, node, history);

  const here: Place = { dataflow: place.dataflow, node: place.node, edge: place.edge };
  const names = Object.keys(panel.tabs);
  const current = names.find((name) => name === place.tab) ?? names[0] ?? "";
  // Going anywhere else unfolds it.
  const isFolded = folded === linkTo(place);
  return (
    <section className={isFolded ? "details folded" : "details"} aria-label="Details">
      <header className="heading">
        {panel.title && (
          <>
            <a href={linkTo({ dataflow: place.dataflow })}>‹ All</a>
            <h2>{panel.title}</h2>
          </>
        )}
        <Tabs
          label="Details"
          current={current}
          tabs={Object.fromEntries(names.map((tab) => [tab, { ...here, tab }]))}
        />
        {panel.actions}
        <button
          type="button"
          className="quiet"
          onClick={() => setFolded(isFolded ? undefined : linkTo(place))}
        >
          {isFolded ? "Show" : "Hide"}
        </button>
      </header>
      {!isFolded && (
        <div key={linkTo({ ...here, tab: current })} className="content">
          {panel.tabs[current]}
        </div>
      )}
    </section>
  );
}

function overview(status: DataflowStatus): Panel {
  return {
    tabs: {
      Edges: <EdgeTable status={status} />,
      Nodes: <NodeTable status={status} />,
      Logs: <Logs dataflow={status.id} />,
    },
  };
}
