/** Lists a dataflow's outputs with their totals, and forwards tap calls to the daemons. It keeps no state. */
import { HeadraceError, isUnreachable } from "../../graph/errors.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import {
  type Publication,
  type TapPage,
  type TapRequest,
  type Topic,
  topicCalls,
} from "../../mesh/protocol/inspect/topics.ts";
import { subjects, token } from "../../mesh/protocol/subjects.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { ReplicaRecord } from "../model/records.ts";

export function topicsOf({ record, graph, edges, reports }: Dataflow): Topic[] {
  const allReports = [...reports.values()].flat();
  return graph.nodes.flatMap(({ id: node, outputs }) => {
    const ownEdges = [...edges.values()].filter(({ from }) => from.node === node);
    const ownReports = allReports.filter((report) => report.node === node);
    return outputs.map((output) => ({
      name: `${node}/${output}`,
      node,
      output,
      subject: subjects.output(record.id, node, output),
      readers: ownEdges
        .filter(({ from }) => from.output === output)
        .map(({ to }) => `${to.node}/${to.input.id}`),
      totals: ownReports.flatMap(({ replica, epoch, readings }) => {
        const total = Object.entries(readings.outputs).find(([key]) => key === token(output))?.[1];
        return total ? [{ replica, epoch, at: readings.at, ...total }] : [];
      }),
    }));
  });
}

/** Each read goes to the machines that hold the node now, so a tap follows a replica that moves. */
export async function readTap(
  dataflows: Dataflows,
  dataflow: Dataflow,
  request: TapRequest,
): Promise<TapPage> {
  const replicas = producersOf(dataflow, request);
  const finished = replicas.every(({ state }) => hasEnded(state));
  const read = (machine: string) =>
    dataflows.ask(machine, topicCalls.read, { ...request, dataflow: dataflow.record.id }).catch((error) => {
      // The client works out what it has missed from the messages' sequence numbers.
      if (isUnreachable(error)) return [];
      throw error;
    });
  const pages = (await Promise.all(machinesOf(replicas).map(read))).flat();
  return {
    pieces: pages.flatMap(({ pieces }) => pieces),
    lives: pages.flatMap(({ lives: attempts }) => attempts),
    more: pages.some(({ more }) => more),
    ended: finished && pages.every(({ ended }) => ended),
  };
}

/** A tap that cannot be reached expires by itself. */
export async function untap(dataflows: Dataflows, dataflow: Dataflow, request: TapRequest): Promise<null> {
  const machines = machinesOf(producersOf(dataflow, request));
  await Promise.allSettled(machines.map((machine) => dataflows.ask(machine, topicCalls.untap, request)));
  return null;
}

/** Has the node's first running replica send the message. */
export async function publish(
  dataflows: Dataflows,
  dataflow: Dataflow,
  publication: Publication,
): Promise<null> {
  const replica = producersOf(dataflow, publication).find(({ state }) => state === "running");
  if (!replica) throw new HeadraceError("conflict", `Node "${publication.node}" is not running.`);
  return dataflows.ask(replica.machine, topicCalls.publish, { ...publication, dataflow: dataflow.record.id });
}

function producersOf(
  { record, graph }: Dataflow,
  { node, output }: Pick<Topic, "node" | "output">,
): ReplicaRecord[] {
  if (graph.nodes.some(({ id, outputs }) => id === node && outputs.includes(output)))
    return record.replicas.filter((replica) => replica.node === node);
  throw new HeadraceError("not-found", `Dataflow "${record.name}" has no output "${node}/${output}".`);
}

function machinesOf(replicas: ReplicaRecord[]): string[] {
  return [...new Set(replicas.map(({ machine }) => machine))];
}
