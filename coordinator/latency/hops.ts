/** The edges that journeys can name: those of the present graph, and those that an `apply` has removed. */
import { operatorOf } from "../../graph/edges.ts";
import type { Input } from "../../graph/graph.ts";
import { edgeKey } from "../../mesh/protocol/subjects.ts";
import { edgeId } from "../../mesh/telemetry/journey.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { EdgeEnds } from "../model/records.ts";

/** An edge, as the latency report needs it. */
export interface Hop extends EdgeEnds {
  /** Its `edgeId`, by which journeys name it. */
  id: string;
  /** Its `edgeKey`, by which readings name it. */
  key: string;
  /** Who sends and who handles: a node's id, or `node/operator` in a node that is divided. */
  producer: string;
  consumer: string;
  /** Undefined if the edge has been removed. */
  input: Input | undefined;
}

/** Every edge that the dataflow is known to have had, by `edgeId`. */
export function hopsOf({ record, graph, edges }: Dataflow): Map<string, Hop> {
  const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
  const nameOf = (node: string, port: string): string => {
    const operator = port.includes("/") ? operatorOf(nodes.get(node), port) : "";
    return operator ? `${node}/${operator}` : node;
  };
  const hopOf = ({ from, to }: EdgeEnds, input?: Input): Hop => ({
    from,
    to,
    id: edgeId({ from, to }),
    key: edgeKey(to.node, to.input),
    producer: nameOf(from.node, from.output),
    consumer: nameOf(to.node, to.input),
    input,
  });
  const hops = [
    ...(record.removedEdges ?? []).map((ends) => hopOf(ends)),
    ...[...edges.values()].map(({ from, to }) =>
      hopOf({ from, to: { node: to.node, input: to.input.id } }, to.input),
    ),
  ];
  return new Map(hops.map((hop) => [hop.id, hop]));
}

/** Orders the hops of a path so that each comes after those that lead to it, as far as a cycle allows. */
export function inFlowOrder(hops: Hop[], source: string): Hop[] {
  const left = new Set(hops.toSorted((a, b) => a.key.localeCompare(b.key)));
  const ordered: Hop[] = [];
  const reached = new Set([source]);
  while (left.size > 0) {
    const waiting = [...left];
    const awaited = new Set(waiting.map(({ consumer }) => consumer));
    const next =
      waiting.find(({ producer }) => !awaited.has(producer)) ??
      waiting.find(({ from }) => reached.has(from.node)) ??
      (waiting[0] as Hop);
    left.delete(next);
    ordered.push(next);
    reached.add(next.to.node);
  }
  return ordered;
}
