/** One edge: its latency over time, its messages and its traces. */
import type { DataflowStatus, EdgeStatus } from "../../../mesh/protocol/api.ts";
import { edgeName, latency } from "../format.ts";
import { Chart } from "./chart.tsx";
import type { ReadingHistory } from "./history.ts";
import { Messages } from "./messages.tsx";
import type { Panel } from "./panel.ts";
import { EdgeTable } from "./tables.tsx";
import { Traces } from "./traces.tsx";

export function edgePanel(status: DataflowStatus, edge: EdgeStatus, history: ReadingHistory): Panel {
  const name = edgeName(edge);
  const { times = [], values: [p50, p99] = [[], []] } = history.edges.get(name) ?? {};
  return {
    title: `${edge.from} → ${edge.to}`,
    tabs: {
      Latency: (
        <>
          <EdgeTable status={status} only={edge} />
          <div className="charts">
            <Chart title="From sending to the handler" times={times} lines={{ p50, p99 }} show={latency} />
          </div>
        </>
      ),
      Messages: <Messages dataflow={status.id} output={edge.from} />,
      "Recent traces": <Traces dataflow={status.id} edge={name} order="start" />,
      "Slowest traces": <Traces dataflow={status.id} edge={name} order="edgeMs" />,
    },
  };
}
