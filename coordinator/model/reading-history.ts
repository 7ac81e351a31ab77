/**
 * What is kept of one attempt's reports: its totals, and enough samples to tell what it did in the last few seconds.
 */
import { isDeepStrictEqual } from "node:util";
import { hasEnded } from "../../mesh/protocol/api.ts";
import type { Attempt, ReplicaReport, Usage } from "../../mesh/protocol/machine.ts";
import type { Readings } from "../../mesh/protocol/readings.ts";
import { token } from "../../mesh/protocol/subjects.ts";
import { RECORD_VERSION, type TotalsRecord } from "./records.ts";

const WINDOW_MS = 5000;
/** A node reports several times a second, so a longer silence means that its event loop is blocked. */
const BLOCKED_AFTER_MS = 1500;

export interface ReadingHistory {
  /** The same object for as long as nothing in it changes. */
  totals: TotalsRecord;
  /** Oldest first. The first is where the window begins. */
  samples: Readings[];
  /** When its daemon last reported, in cluster time. */
  seenAt: number;
  usage?: Usage;
}

export interface Window {
  first: Readings;
  last: Readings;
  spanMs: number;
  /** For how long, at the end of the window, the node has reported nothing. */
  blockedMs: number;
}

export function attemptKey({ node, replica, epoch }: Attempt): string {
  return `${token(node)}.${replica}.${epoch}`;
}

/** `flowing` is false until the dataflow starts: waiting for that is not work. */
export function historyAfter(
  before: ReadingHistory | undefined,
  report: ReplicaReport,
  seenAt: number,
  flowing: boolean,
): ReadingHistory {
  const { dataflow, node, replica, epoch, readings, usage } = report;
  const { inputs, outputs, heldMs, droppedSpans } = readings;
  const cpuMs = Math.max(before?.totals.cpuMs ?? 0, usage?.cpuMs ?? 0);
  const fresh: TotalsRecord = {
    version: RECORD_VERSION,
    dataflow,
    node,
    replica,
    epoch,
    cpuMs,
    inputs,
    outputs,
    heldMs,
    droppedSpans,
  };
  const totals = before && isDeepStrictEqual(before.totals, fresh) ? before.totals : fresh;
  if (!flowing || hasEnded(report.state)) return { totals, samples: [], seenAt, usage };

  const earlier = before?.samples ?? [];
  // A node that blocked before its first report has been silent since it was first seen.
  const at = readings.at || (earlier.at(-1)?.at ?? seenAt);
  const samples = [...earlier.filter((sample) => sample.at < at), { ...readings, at }];
  const start = samples.findLastIndex((sample) => sample.at <= seenAt - WINDOW_MS);
  return { totals, samples: samples.slice(Math.max(0, start)), seenAt, usage };
}

export function windowOf({ samples, seenAt }: ReadingHistory): Window | undefined {
  const [first, last] = [samples[0], samples.at(-1)];
  if (!first || !last) return undefined;
  const blockedMs = seenAt - last.at > BLOCKED_AFTER_MS ? seenAt - last.at : 0;
  const spanMs = last.at - first.at + blockedMs;
  return spanMs > 0 ? { first, last, spanMs, blockedMs } : undefined;
}

/** How much a total has grown for each millisecond of the window. For a total of time, that is a share. */
export function growth({ first, last, spanMs }: Window, total: (readings: Readings) => number): number {
  return Math.max(0, total(last) - total(first)) / spanMs;
}
