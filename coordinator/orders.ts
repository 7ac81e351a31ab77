/** What a machine should be doing, worked out from the state. */
import { hasEnded } from "../mesh/control/api.ts";
import type { Assignment, Orders } from "../mesh/control/machine.ts";
import { parseStreamKey } from "../mesh/subjects.ts";
import { blobsInUse } from "./retention.ts";
import type { Dataflow, State } from "./state.ts";

export function ordersFor(machine: string, state: State, telemetry: Record<string, string>): Orders {
  const dataflows = [...state.dataflows.values()];
  const here = dataflows.filter(
    ({ record }) => !hasEnded(record.state) && record.replicas.some((replica) => replica.machine === machine),
  );
  return {
    revision: state.revision,
    assignments: here.map((dataflow) => assignmentOf(dataflow, machine)),
    keep: [...state.dataflows.keys(), ...blobsInUse(dataflows, Date.now())],
    // A lost machine's route stays: it may be only the coordinator that cannot hear it.
    routes: [...state.machines.values()].map((record) => record.machine.route),
    telemetry,
  };
}

function assignmentOf({ record, edges }: Dataflow, machine: string): Assignment {
  const ended = record.replicas.filter((replica) => hasEnded(replica.state));
  const gone = new Set(ended.map(({ node, replica }) => `${replica}/${node}`));
  const finalStreams = Object.entries(record.streams).filter(([key]) => {
    const { edge, replica } = parseStreamKey(key);
    return gone.has(`${replica}/${edges.get(edge)?.from.node}`);
  });
  return {
    id: record.id,
    name: record.name,
    graph: record.graph,
    code: record.code,
    started: record.state === "running",
    stop: record.stop && { graceMs: record.stop.graceMs, failed: record.error !== null },
    replicas: record.replicas
      .filter((replica) => replica.machine === machine && !hasEnded(replica.state))
      .map(({ node, replica, epoch, gpus }) => ({ node, replica, epoch, gpus })),
    ended: ended.map(({ node, replica, epoch }) => ({ node, replica, epoch })),
    sent: Object.fromEntries(finalStreams.map(([key, counts]) => [key, counts.sent])),
  };
}
