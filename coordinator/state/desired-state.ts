/** Works out a machine's desired state from the cluster's state: the replicas to run, and its peers. */

import { DEFAULT_GRACE_MS, hasEnded } from "../../mesh/protocol/api.ts";
import type { Assignment, DesiredReplica, DesiredState } from "../../mesh/protocol/machine.ts";
import { parseStreamKey } from "../../mesh/protocol/subjects.ts";
import { blobsInUse } from "../model/blobs-in-use.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { lineageOf, type ReplicaRecord, successorOf } from "../model/records.ts";
import { deadLetterInstructionsFor } from "../reconciler/dead-letters.ts";
import { isRetiring } from "../reconciler/reconcile.ts";
import { routePasswordOf } from "../security/credentials.ts";
import type { State } from "./state.ts";

export function desiredStateOf(
  machine: string,
  state: State,
  telemetry: Record<string, string>,
): DesiredState {
  const dataflows = [...state.dataflows.values()];
  const here = dataflows.filter(({ record }) => !hasEnded(record.state) && record.machines.includes(machine));
  return {
    revision: state.revision,
    assignments: here.map((dataflow) => assignmentOf(dataflow, machine)),
    keep: [...state.dataflows.keys(), ...blobsInUse(dataflows, Date.now())],
    // A lost machine's route stays: it may be only the coordinator that cannot hear it.
    routes: [...state.machines.values()].flatMap((record) => record.machine.route ?? []),
    routePassword: routePasswordOf(state.cluster),
    telemetry,
  };
}

function assignmentOf({ record, edges }: Dataflow, machine: string): Assignment {
  const noteworthy = record.replicas.filter(
    ({ state, epoch, generation }) => hasEnded(state) || epoch > 1 || generation > 0,
  );
  const byName = new Map(noteworthy.map((replica) => [`${replica.replica}/${replica.node}`, replica]));
  const finalStreams = Object.entries(record.streams).filter(([key]) => {
    const { edge, replica, lineage } = parseStreamKey(key);
    const producer = byName.get(`${replica}/${edges.get(edge)?.from.node}`);
    return producer && (hasEnded(producer.state) || lineage < lineageOf(producer));
  });
  const order = (replica: ReplicaRecord): DesiredReplica => {
    const { node, epoch, gpus, graph, code, generation, since, parents, handover } = replica;
    const isDue = handover && successorOf(replica)?.loaded !== false;
    const suspend = isRetiring(record, node) ? "drained" : isDue ? "now" : undefined;
    const letters = deadLetterInstructionsFor(record, replica);
    return {
      node,
      replica: replica.replica,
      epoch,
      gpus,
      graph,
      code,
      generation,
      since,
      parents,
      suspend,
      letters,
      stop:
        replica.failedUpstream === undefined
          ? undefined
          : { graceMs: record.stop?.graceMs ?? DEFAULT_GRACE_MS, failed: true },
      overrides: record.overrides?.filter((override) => override.node === node),
    };
  };
  return {
    id: record.id,
    name: record.name,
    graph: record.graph,
    generations: record.generations,
    retired: record.retiring.flatMap((entry) => entry.edges),
    started: record.state === "running",
    stop: record.stop && {
      graceMs: record.stop.graceMs,
      failed: record.error !== null,
      nodesRemain: record.replicas.some(({ state, helper }) => !helper && !hasEnded(state)),
    },
    replicas: record.replicas
      .filter((replica) => replica.machine === machine && !hasEnded(replica.state) && !replica.hold)
      .map(order),
    preloads: record.replicas.flatMap((replica) => {
      const successor = successorOf(replica);
      if (successor?.machine !== machine) return [];
      const { gpus, graph } = successor;
      return order({
        ...replica,
        epoch: replica.epoch + 1,
        gpus,
        graph,
        code: record.code,
        handover: undefined,
      });
    }),
    lives: noteworthy.map((attempt) => ({
      node: attempt.node,
      replica: attempt.replica,
      epoch: attempt.epoch,
      lineage: lineageOf(attempt),
      ended: hasEnded(attempt.state),
    })),
    failures: record.replicas
      .filter(({ state }) => state === "failed")
      .map(({ node, detail }) => ({ node, error: detail?.split("\n")[0] ?? "" })),
    sent: Object.fromEntries(finalStreams.map(([key, counts]) => [key, counts.sent])),
  };
}
