/** Gives the node behind `dora/logs` the logs of its dataflow, one machine's page at a time. */
import type { z } from "zod";
import { downstreamOf } from "../../graph/edges.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Hub } from "../../mesh/hub/hub.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import { coordinatorCalls } from "../../mesh/protocol/machine.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { State } from "../state/state.ts";

const { logFeed } = coordinatorCalls;

export function serveLogFeed(hub: Hub, state: State, dataflows: Dataflows): void {
  hub.serve(subjects.coordinator(logFeed.name), logFeed, async (request) => {
    const dataflow = state.dataflows.get(request.dataflow);
    const isLogNode = dataflow?.graph.nodes
      .find(({ id }) => id === request.node)
      ?.operators?.some(({ path }) => /^builtin:\/*logs$/.test(path));
    if (!dataflow || hasEnded(dataflow.record.state) || !isLogNode)
      throw new HeadraceError("not-found", `No running dataflow has the log node "${request.node}".`);
    // This comes first, so that a page which is said to be final was read after the nodes had ended.
    const facts = factsFor(dataflow, request.node);
    const { machines } = dataflow.record;
    const chosen = machines.slice(request.machine, request.machine + 1);
    return { ...(await dataflows.logs(dataflow, { cursor: request.cursor }, chosen)), ...facts };
  });
}

function factsFor(
  { graph, record }: Dataflow,
  logNode: string,
): Pick<z.infer<typeof logFeed.answer>, "machines" | "readers" | "final"> {
  const readers = graph.nodes
    .filter(({ inputs }) => inputs.some(({ source }) => source.kind === "output" && source.node === logNode))
    .map(({ id }) => id);
  // Nodes downstream of the logs end only after the logs do, so they cannot be waited for.
  const downstream = downstreamOf(graph, logNode).add(logNode);
  const writers = record.replicas.filter(({ node, helper }) => !downstream.has(node) && !helper);
  const final =
    writers.some(({ dynamic }) => !dynamic) &&
    writers.every(({ state }) => hasEnded(state) || state === "waiting");
  return { machines: record.machines.length, readers, final };
}
