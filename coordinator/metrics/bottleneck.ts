/**
 * Names the node that the others wait for. A slow node backs up every edge upstream of it, but the nodes on
 * those edges spend their time held back, while it spends its own working.
 */
import { formatDuration } from "../../graph/text/quantities.ts";
import { type DataflowStatus, hasEnded } from "../../mesh/protocol/api.ts";
import type { EdgeFigures, Figures, NodeFigures } from "./figures.ts";

/** A sender that is held back for less of its time than this is only absorbing bursts. */
const HELD_BACK = 0.1;
const SATURATED = 0.9;
const MOSTLY = 0.5;

export function bottleneckOf({ nodes, edges }: Figures): DataflowStatus["bottleneck"] {
  const suspects = new Map<string, NodeFigures>();
  for (const node of nodes) {
    const rival = suspects.get(node.status.id);
    if (!hasEnded(node.status.state) && (!rival || blame(node) > blame(rival)))
      suspects.set(node.status.id, node);
  }
  const [worst] = edges
    .flatMap((edge) => {
      const node = suspects.get(edge.edge.to.node);
      return node && isBackedUp(edge, node) ? [{ edge, node }] : [];
    })
    .sort(
      (a, b) =>
        blame(b.node) - blame(a.node) ||
        b.edge.status.heldBack - a.edge.status.heldBack ||
        b.edge.backlog - a.edge.backlog,
    );
  if (!worst) return null;
  const { id, replica } = worst.node.status;
  const { from, to } = worst.edge.status;
  const reason = `Node "${id}" ${conditionOf(worst.node)}, and ${symptomOf(worst.edge)}.`;
  return { node: id, replica, edge: { from, to }, reason };
}

function blame({ status, blockedMs }: NodeFigures): number {
  return blockedMs > 0 ? 1 : (status.busy ?? 0) - (status.heldBack ?? 0);
}

function isBackedUp({ status, dropRate, backlog }: EdgeFigures, node: NodeFigures): boolean {
  // A backlog of one may simply be the message that the node is handling.
  return status.heldBack >= HELD_BACK || dropRate > 0 || (backlog > 1 && blame(node) >= SATURATED);
}

function conditionOf({ status: { state, busy, heldBack }, blockedMs }: NodeFigures): string {
  if (state === "waiting") return "has not been started";
  if (blockedMs > 0) return `has blocked its event loop for ${formatDuration(blockedMs)}`;
  if ((busy ?? 0) >= MOSTLY) return `is busy ${percent(busy ?? 0)} of the time`;
  if ((heldBack ?? 0) >= MOSTLY) return "is itself waiting to send";
  return 'has time to spare (so look at the link, and at its "queue_size")';
}

function symptomOf({ status: { from, to, heldBack, queued }, dropRate }: EdgeFigures): string {
  if (heldBack >= HELD_BACK) return `"${from}" waits for "${to}" ${percent(heldBack)} of the time`;
  if (dropRate > 0) return `"${to}" drops ${Number(dropRate.toPrecision(2))} messages a second`;
  return `"${to}" has ${queued} message${queued === 1 ? "" : "s"} queued`;
}

function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}
