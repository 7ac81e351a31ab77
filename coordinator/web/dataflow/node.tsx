/** One node: its replicas and why they are where they are, its use of CPU and memory, its logs and its actions. */
import type { ReactNode } from "react";
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import { Action } from "../action.tsx";
import { call } from "../api.ts";
import { useCluster } from "../cluster.ts";
import { bytes, percent, plural } from "../format.ts";
import { Chart } from "./chart.tsx";
import type { ReadingHistory } from "./history.ts";
import { Logs } from "./logs.tsx";
import type { Panel } from "./panel.ts";
import { NodeTable } from "./tables.tsx";

const CPU_STEPS = [0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 25, 100];
const MEMORY_STEPS = Array.from({ length: 20 }, (_, power) => 2 ** (20 + power));

export function nodePanel(status: DataflowStatus, node: string, history: ReadingHistory): Panel {
  const replicas = status.nodes.filter(({ id }) => id === node);
  const failures = new Set(replicas.flatMap(({ detail }) => detail ?? []));
  const { times = [], values: [cpu, memory] = [[], []] } = history.nodes.get(node) ?? {};
  return {
    title: node,
    actions: status.state === "running" && <Actions dataflow={status.id} node={node} replicas={replicas} />,
    tabs: {
      Overview: (
        <>
          <NodeTable status={status} only={node} />
          {[...failures].map((failure) => (
            <p key={failure} className="notice bad">
              <strong>Last failure.</strong> {failure}
            </p>
          ))}
          <div className="charts">
            <Chart title="CPU" times={times} lines={{ CPU: cpu }} show={percent} steps={CPU_STEPS} />
            <Chart
              title="Memory"
              times={times}
              lines={{ Memory: memory }}
              show={bytes}
              steps={MEMORY_STEPS}
            />
          </div>
        </>
      ),
      Logs: <Logs dataflow={status.id} node={node} />,
    },
  };
}

function Actions(props: { dataflow: string; node: string; replicas: DataflowStatus["nodes"] }): ReactNode {
  const { dataflow, node, replicas } = props;
  const ready = useCluster().machines.filter(({ state }) => state === "ready");
  const change = (action: string, body: object, news: string): Promise<string> =>
    call(`dataflows/${dataflow}/${action}`, { node, ...body }).then(() => `"${node}" is ${news}.`);
  return (
    <>
      <Action
        name="Restart"
        question={`Restart "${node}"?`}
        act={() => change("restart", {}, "restarting")}
      />
      <Action
        name="Scale"
        question={`How many replicas should "${node}" have?`}
        act={(fields) => {
          const wanted = Number(fields.get("replicas"));
          return change("scale", { replicas: wanted }, `going to ${plural(wanted, "replica")}`);
        }}
      >
        <label>
          Replicas
          <input name="replicas" type="number" min={1} required defaultValue={replicas.length} />
        </label>
      </Action>
      <Action
        name="Move"
        question={`Where should "${node}" run?`}
        act={(fields) => {
          const [machine, replica] = [fields.get("machine"), fields.get("replica")];
          return change(
            "move",
            { machine, replica: replica ? Number(replica) : undefined },
            `moving to "${machine}"`,
          );
        }}
      >
        {replicas.length > 1 && (
          <label>
            Replica
            <select name="replica">
              <option value="">all</option>
              {replicas.map(({ replica, machine }) => (
                <option key={replica} value={replica}>
                  {replica}, on {machine}
                </option>
              ))}
            </select>
          </label>
        )}
        <label>
          Machine
          <select
            name="machine"
            required
            defaultValue={ready.find(({ id }) => id !== replicas[0]?.machine)?.id}
          >
            {ready.map(({ id }) => (
              <option key={id} value={id}>
                {id}
              </option>
            ))}
          </select>
        </label>
      </Action>
    </>
  );
}
