/** Finds edges that carry nothing although both of their ends are alive. */
import { hasEnded } from "../../mesh/protocol/api.ts";
import { parseStreamKey } from "../../mesh/protocol/subjects.ts";
import type { Dataflow } from "../model/dataflow.ts";

export const WARN_AFTER_MS = 5000;
export const FAIL_START_AFTER_MS = 15_000;

/**
 * Returns one sentence for each broken edge. A consumer whose event loop is blocked cannot answer, so it is not
 * counted.
 */
export function brokenEdges({ record, edges, reports }: Dataflow, forMs: number): string[] {
  if (hasEnded(record.state)) return [];
  const all = [...reports].flatMap(([machine, list]) => list.map((report) => ({ machine, ...report })));
  const live = all.filter((report) => !hasEnded(report.state));
  return live.flatMap((producer) =>
    Object.entries(producer.readings.silentMs).flatMap(([key, silentMs]) => {
      const stream = parseStreamKey(key);
      const edge = edges.get(stream.edge);
      const consumer = live.find(({ node, replica }) => node === edge?.to.node && replica === stream.reader);
      if (!edge || !consumer || Math.min(silentMs, consumer.responsiveMs) < forMs) return [];
      return [
        `The edge from "${edge.from.node}/${edge.from.output}" on machine "${producer.machine}" to ` +
          `"${edge.to.node}/${edge.to.input.id}" on machine "${consumer.machine}" is broken: both nodes are alive, ` +
          "but nothing gets through. Check that the two machines can reach each other's route port.",
      ];
    }),
  );
}
