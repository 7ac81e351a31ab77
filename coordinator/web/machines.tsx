/** The machines, and the timeline of what has happened on them. */
import type { ReactNode } from "react";
import type { Resident } from "../../mesh/client/changes.ts";
import type { MachineStatus } from "../../mesh/protocol/api.ts";
import { Action } from "./action.tsx";
import { call } from "./api.ts";
import { useCluster } from "./cluster.ts";
import { bytes, count } from "./format.ts";
import { Badge, type Column, Empty, Table } from "./parts.tsx";
import { ONCE, usePolled } from "./polling.ts";
import { Timeline } from "./timeline.tsx";

const COLUMNS: Column<MachineStatus>[] = [
  { title: "Machine", cell: ({ id }) => <strong>{id}</strong> },
  { title: "State", cell: ({ state }) => <Badge state={state} /> },
  { title: "Replicas", kind: "figure", cell: ({ nodes }) => nodes },
  { title: "CPUs", cell: (machine) => <Usage machine={machine} kind="cpus" show={(n) => n.toFixed(1)} /> },
  { title: "Memory", cell: (machine) => <Usage machine={machine} kind="memory" show={bytes} /> },
  {
    title: "GPUs",
    cell: ({ reserved, capacity }) => (capacity.gpus ? `${reserved.gpus} of ${capacity.gpus} reserved` : "–"),
  },
  {
    title: "Clock offset",
    kind: "figure",
    cell: ({ clockOffsetMs: offset }) =>
      offset === null ? "–" : `${count(Math.round(offset * 10) / 10 + 0)}ms`,
  },
  {
    title: "Labels",
    kind: "wide",
    cell: ({ labels }) =>
      Object.entries(labels).map(([key, value]) => (
        <Badge key={key} state="label">
          {key}={value}
        </Badge>
      )),
  },
  { title: "", cell: (machine) => machine.state !== "lost" && <Drain machine={machine} /> },
];

export function Machines(): ReactNode {
  const { machines } = useCluster();
  return (
    <div className="sheet">
      <h1>Machines</h1>
      {machines.length > 0 ? (
        <Table label="Machines" columns={COLUMNS} rows={machines} keyOf={({ id }) => id} />
      ) : (
        <Empty>
          No machine has joined. <code>headrace token join</code> prints the command that joins one.
        </Empty>
      )}
      <h2>Timeline</h2>
      <Timeline />
    </div>
  );
}

function Usage(props: {
  machine: MachineStatus;
  kind: "cpus" | "memory";
  show(amount: number): string;
}): ReactNode {
  const { machine, kind, show } = props;
  const capacity = machine.capacity[kind];
  return (
    <div className="usage">
      {(["used", "reserved"] as const).map((part) => (
        <div key={part} className={part}>
          <div className="interval">
            <div style={{ width: `${Math.min(100, (100 * machine[part][kind]) / (capacity || 1))}%` }} />
          </div>
          {show(machine[part][kind])} {part === "used" ? `used of ${show(capacity)}` : part}
        </div>
      ))}
    </div>
  );
}

function Drain({ machine: { id, state } }: { machine: MachineStatus }): ReactNode {
  const draining = state === "ready";
  return (
    <Action
      name={draining ? "Drain" : "End drain"}
      question={draining ? `Move what can move off "${id}"?` : `Place nodes on "${id}" again?`}
      act={async () => {
        await call("drain", { machine: id, draining });
        return `Machine "${id}" is ${draining ? "draining" : "ready"}.`;
      }}
    >
      {draining && <Staying machine={id} />}
    </Action>
  );
}

function Staying({ machine }: { machine: string }): ReactNode {
  const { value = [] } = usePolled<Resident[]>(`residents?machine=${encodeURIComponent(machine)}`, ONCE);
  return (
    <ul>
      {value
        .filter(({ stays }) => stays)
        .map(({ id, dataflow, node, replica, stays }) => (
          <li key={`${id} ${replica} ${node}`}>
            "{node}" of "{dataflow}" stays: {stays}.
          </li>
        ))}
    </ul>
  );
}
