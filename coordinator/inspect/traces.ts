/** Puts recent traces together from the parts that each machine holds. */
import { HeadraceError } from "../../graph/errors.ts";
import {
  type LocatedSpan,
  type TraceList,
  type TraceOutline,
  traceCalls,
} from "../../mesh/protocol/inspect/traces.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { Dataflow } from "../model/dataflow.ts";

/** A dataflow that ended longer ago than this has no spans left to export. */
const FLUSH_WINDOW_MS = 15_000;
const flushes = new WeakMap<Dataflow, Promise<unknown>>();

/** For a dataflow that has just ended: resolves once its machines have exported its spans, or have not answered. */
export async function spansExported(dataflows: Dataflows, dataflow: Dataflow): Promise<void> {
  const { id, machines, endedAt } = dataflow.record;
  if (endedAt === null || Date.now() - endedAt > FLUSH_WINDOW_MS) return;
  const flush = (machine: string) => dataflows.ask(machine, traceCalls.flush, { dataflow: id });
  if (!flushes.has(dataflow)) flushes.set(dataflow, Promise.allSettled(machines.map(flush)));
  await flushes.get(dataflow);
}

/** Lists recent traces, newest first. */
export async function recentTraces(
  dataflows: Dataflows,
  { record }: Dataflow,
  edge?: string,
): Promise<TraceList> {
  const { parts, unreachable } = await gather(record.machines, (machine) =>
    dataflows.ask(machine, traceCalls.outlines, { dataflow: record.id, edge }),
  );
  const traces = new Map<string, TraceOutline>();
  for (const part of parts) {
    const known = traces.get(part.traceId);
    traces.set(part.traceId, known ? joined(known, part) : part);
  }
  const listed = [...traces.values()]
    .filter(({ root, edgeMs }) => (edge === undefined ? root !== null : edgeMs !== undefined))
    .sort((a, b) => b.start - a.start);
  return { traces: listed, unreachable };
}

async function gather<Part>(
  machines: string[],
  ask: (machine: string) => Promise<Part[]>,
): Promise<{ parts: Part[]; unreachable: string[] }> {
  const answers = await Promise.all(machines.map((machine) => ask(machine).catch(() => undefined)));
  return {
    parts: answers.flatMap((answer) => answer ?? []),
    unreachable: machines.filter((_, index) => !answers[index]),
  };
}

function joined(a: TraceOutline, b: TraceOutline): TraceOutline {
  return {
    traceId: a.traceId,
    root: a.root ?? b.root,
    start: Math.min(a.start, b.start),
    end: Math.max(a.end, b.end),
    spans: a.spans + b.spans,
    failed: a.failed || b.failed,
    edgeMs: (a.edgeMs ?? -1) > (b.edgeMs ?? -1) ? a.edgeMs : b.edgeMs,
  };
}

/** `prefix` is a trace's id, or enough of its beginning. */
export async function findTrace(
  dataflows: Dataflows,
  machines: Iterable<string>,
  prefix: string,
): Promise<LocatedSpan[]> {
  const { parts, unreachable } = await gather([...machines], (machine) =>
    dataflows.ask(machine, traceCalls.find, { prefix }),
  );
  const spans = parts.sort((a, b) => a.start - b.start);
  const traces = new Set(spans.map(({ traceId }) => traceId)).size;
  if (traces === 1) return spans;
  if (traces > 1)
    throw new HeadraceError("invalid", `Several traces begin with ${prefix}. Give more of the id.`);
  const silent = unreachable.map((machine) => ` Machine "${machine}" does not answer.`).join("");
  throw new HeadraceError(
    "not-found",
    `No recent trace begins with ${prefix}. Older ones are only in the collector.${silent}`,
  );
}
