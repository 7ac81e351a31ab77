/**
 * A message's journey: when its source sent what it was made from, and when that passed each hop since. It travels
 * as text, to which each node only appends, so that a last node can time every message from end to end.
 *
 * The text is the source's time in microseconds, and for each hop `;EDGE,SENT,ARRIVED,TAKEN,ENDED`, in microseconds
 * after that. A message that leaves its source without a wait has none: its send time says it all.
 */
import { createHash } from "node:crypto";
import { formatMicroseconds } from "../system/clock.ts";

/** Where a message's time goes on each hop, in this order. */
export const STAGES = ["credit", "transit", "queue", "handler"] as const;
export type Stage = (typeof STAGES)[number];

const EDGE_ID_LENGTH = 8;
const EDGE_ID = /^[0-9a-f]{8}$/;
/** About 50 hops. Further ones count in the whole, but are not listed. */
const MAX_LENGTH = 2000;
/** Ends a journey whose last hops are not listed. */
const CUT_SHORT = ";";

interface EdgeEnds {
  from: { node: string; output: string };
  to: { node: string; input: string };
}

/** One message's way over one edge, in cluster time. */
export interface Hop {
  /** An `edgeId`. */
  edge: string;
  sentAt: number;
  arrivedAt: number;
  takenAt: number;
  /** When the consumer sent its result, or finished with the message. */
  endedAt: number;
}

/** A short name for an edge, which is the same in every process and every version of its graph. */
export function edgeId({ from, to }: EdgeEnds): string {
  const ends = JSON.stringify([from.node, from.output, to.node, to.input]);
  return createHash("sha256").update(ends).digest("hex").slice(0, EDGE_ID_LENGTH);
}

/** The journey of a message whose source called `send` at this time. */
export function beginJourney(at: number): string {
  return formatMicroseconds(at);
}

/** When the source called `send`. */
export function originOf(journey: string | undefined, sentAt: number): number {
  return journey === undefined ? sentAt : Math.min(sentAt, Number.parseInt(journey, 10) / 1000 || sentAt);
}

/** The `edgeId` of the first hop. Undefined if the message has come straight from its source. */
export function firstEdgeOf(journey: string | undefined): string | undefined {
  const at = (journey?.indexOf(";") ?? -1) + 1;
  return at > 0 ? journey?.slice(at, at + EDGE_ID_LENGTH) : undefined;
}

export function afterHop(journey: string | undefined, hop: Hop): string {
  if (journey !== undefined && journey.length > MAX_LENGTH)
    return journey.endsWith(CUT_SHORT) ? journey : journey + CUT_SHORT;
  const origin = originOf(journey, hop.sentAt);
  const since = (time: number): number => Math.max(0, Math.round((time - origin) * 1000));
  const times = `${since(hop.sentAt)},${since(hop.arrivedAt)},${since(hop.takenAt)},${since(hop.endedAt)}`;
  return `${journey ?? beginJourney(origin)};${hop.edge},${times}`;
}

/** A journey without the time at which its last hop ended, for a program that adds that itself. */
export function withoutEnd(journey: string): string {
  return journey.endsWith(CUT_SHORT) ? journey : journey.slice(0, journey.lastIndexOf(",") + 1);
}

/** The milliseconds in each of the `STAGES`, for each hop of a journey and then for its `last`. */
export function stagesOf(journey: string | undefined, last: Hop): { edge: string; times: number[] }[] {
  const origin = originOf(journey, last.sentAt);
  const hops = (journey?.split(";").slice(1) ?? []).flatMap((text) => {
    const [edge = "", ...offsets] = text.split(",");
    const points = offsets.map((offset) => Number(offset) / 1000);
    const isSound = EDGE_ID.test(edge) && points.length === STAGES.length && points.every(Number.isFinite);
    return isSound ? [{ edge, points }] : [];
  });
  const points = [last.sentAt, last.arrivedAt, last.takenAt, last.endedAt].map((time) => time - origin);
  let before = 0;
  return [...hops, { edge: last.edge, points }].map((hop, index) => {
    // The time of hops that are not listed must not pass for a wait for credit.
    if (index === hops.length && journey?.endsWith(CUT_SHORT)) before = points[0] as number;
    const times = hop.points.map((point) => {
      const time = Math.max(0, point - before);
      before += time;
      return time;
    });
    return { edge: hop.edge, times };
  });
}
