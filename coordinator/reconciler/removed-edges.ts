/** Remembers the edges that a change removes, so that the latencies of their messages can still be named. */
import { edgesOf } from "../../graph/edges.ts";
import type { Graph } from "../../graph/graph.ts";
import { edgeId } from "../../mesh/telemetry/journey.ts";
import type { DataflowRecord, EdgeEnds } from "../model/records.ts";

/** Endless edits must not grow the record. */
const KEPT_EDGES = 256;

/** The record's `removedEdges`, once `graph` has taken the place of `old`. */
export function removedEdgesAfter(
  { removedEdges = [] }: DataflowRecord,
  old: Graph,
  graph: Graph,
): EdgeEnds[] {
  const present = new Set(endsOf(graph).map(edgeId));
  return [...removedEdges, ...endsOf(old)].filter((ends) => !present.has(edgeId(ends))).slice(-KEPT_EDGES);
}

function endsOf(graph: Graph): EdgeEnds[] {
  return edgesOf(graph).map(({ from, to }) => ({ from, to: { node: to.node, input: to.input.id } }));
}
