/** Turns a graph's edges into the specs that the processes at their ends need. */
import { edgesOf } from "../../graph/edges.ts";
import type { Graph, GraphNode } from "../../graph/graph.ts";
import type { EdgeSpec } from "../protocol/edge-spec.ts";

/** A node's generation rises when its inputs have to begin afresh, as when its replicas change in number. */
export function edgeSpecsOf(graph: Graph, generationOf: (node: string) => number): EdgeSpec[] {
  const nodes = new Map(graph.nodes.map((node) => [node.id, node]));
  return edgesOf(graph).map(({ from, to: { input }, to, cyclic }) => {
    const producer = nodes.get(from.node) as GraphNode;
    const consumer = nodes.get(to.node) as GraphNode;
    const generation = generationOf(to.node);
    // Operators of one node talk within each replica, unless the edge is partitioned by key.
    const local =
      producer === consumer &&
      consumer.operators !== undefined &&
      (consumer.replicas === 1 || !input.partitionBy);
    return {
      from: { ...from, replicas: producer.replicas, restarts: producer.restart !== undefined },
      to: { node: to.node, input: input.id, replicas: consumer.replicas },
      lossy: input.policy === "drop_oldest",
      pull: input.policy === "pull",
      queueSize: input.queueSize,
      cyclic,
      optional: consumer.program.kind === "dynamic" && !consumer.program.awaited,
      local,
      // A consumer that joins a running output gets a stream of its own too, so that it can count from 1.
      spread: !local && (consumer.replicas > 1 || generation > 0),
      partitionBy: input.partitionBy,
      generation,
    };
  });
}
