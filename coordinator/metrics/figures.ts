/** Adds up the attempts of a dataflow into the figures of each replica, edge and output. */
import type { Edge } from "../../graph/edges.ts";
import { type DataflowStatus, type EdgeStatus, hasEnded } from "../../mesh/protocol/api.ts";
import type { Usage } from "../../mesh/protocol/machine.ts";
import type { Readings } from "../../mesh/protocol/readings.ts";
import { parseStreamKey, token } from "../../mesh/protocol/subjects.ts";
import {
  countOf,
  emptyHistogram,
  type Histogram,
  merged,
  quantileMs,
  since,
} from "../../mesh/telemetry/histogram.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { attemptKey, growth, type Window, windowOf } from "../model/reading-history.ts";
import type { ReplicaRecord, TotalsRecord } from "../model/records.ts";
import { isRetiring } from "../reconciler/reconcile.ts";

export interface NodeFigures {
  status: DataflowStatus["nodes"][number];
  blockedMs: number;
}

export interface EdgeFigures {
  edge: Edge;
  status: EdgeStatus;
  latency: Histogram;
  heldMs: number;
  /** Messages dropped in a second. */
  dropRate: number;
  /** Like `queued`, but with those that a lossy input has yet to drop. */
  backlog: number;
}

export interface OutputFigures {
  node: string;
  output: string;
  status: DataflowStatus["outputs"][number];
}

export interface Figures {
  nodes: NodeFigures[];
  edges: EdgeFigures[];
  outputs: OutputFigures[];
}

/** An attempt that has ended has totals, but no recent samples. */
interface Measured {
  totals: TotalsRecord;
  window?: Window;
  usage?: Usage;
}

type Stream = Readings["streams"][string] & { key: string; reader: number };

export function figuresOf({ record, graph, edges, attempts }: Dataflow): Figures {
  const living = new Set(record.replicas.filter(({ state }) => !hasEnded(state)).map(attemptKey));
  const measured = [...attempts].map(
    ([key, attempt]): Measured =>
      living.has(key)
        ? { totals: attempt.totals, window: windowOf(attempt), usage: attempt.usage }
        : { totals: attempt.totals },
  );
  const attemptsOf = grouped(measured, ({ totals }) => totals.node);
  const replicasOf = grouped(record.replicas, ({ node }) => node);
  const streamsOf = grouped(
    Object.entries(record.streams).map(([key, counts]) => ({ key, ...parseStreamKey(key), ...counts })),
    ({ edge }) => edge,
  );
  return {
    nodes: record.replicas
      .filter(({ removed }) => !removed)
      .map((replica) => nodeFigures(replica, attemptsOf(replica.node), isRetiring(record, replica.node))),
    edges: [...edges].map(([key, edge]) => {
      const streams = streamsOf(key);
      const { backlog, ...counts } = edgeCounts(edge, streams, replicasOf(edge.to.node));
      const { latency, dropRate, ...intake } = edgeIntake(key, streams, attemptsOf(edge.to.node));
      const { heldMs, heldBack } = edgeHold(streams, attemptsOf(edge.from.node));
      const ends = {
        from: `${edge.from.node}/${edge.from.output}`,
        to: `${edge.to.node}/${edge.to.input.id}`,
      };
      return {
        edge,
        status: {
          ...ends,
          ...counts,
          ...intake,
          ...edgeBudget(key, edge, attemptsOf(edge.to.node)),
          heldBack,
        },
        latency,
        heldMs,
        dropRate,
        backlog,
      };
    }),
    outputs: graph.nodes.flatMap(({ id, outputs }) =>
      outputs.map((output) => outputFigures(id, output, attemptsOf(id))),
    ),
  };
}

function nodeFigures(record: ReplicaRecord, ofNode: Measured[], retiring: boolean): NodeFigures {
  const { node, replica, epoch, machine, state, pid, restarts, reason, detail } = record;
  const attempts = ofNode.filter(({ totals }) => totals.replica === replica);
  const { window, usage } = attempts.find(({ totals }) => totals.epoch === epoch) ?? {};
  const measures = {
    cpu: usage?.cpu ?? null,
    memory: usage?.memory ?? null,
    cpuMs: sum(attempts, ({ totals }) => totals.cpuMs),
    ...(window ? sharesOf(window) : { busy: null, heldBack: null }),
    ...batchSizeOf(attempts),
    droppedSpans: sum(attempts, ({ totals }) => totals.droppedSpans),
  };
  const changing = retiring || record.handover === true;
  const status = {
    id: node,
    replica,
    machine,
    state,
    pid,
    restarts,
    epoch,
    changing,
    reason,
    detail: record.waiting ?? detail,
    ...measures,
  };
  return { status, blockedMs: window?.blockedMs ?? 0 };
}

function batchSizeOf(attempts: Measured[]): { batchSize?: number } {
  const all = attempts.flatMap(({ totals }) =>
    Object.values(totals.inputs).flatMap(({ batches }) => batches ?? []),
  );
  return all.length > 0 ? { batchSize: sum(all, ({ items }) => items) / sum(all, ({ count }) => count) } : {};
}

/** Time that a node spent neither idle nor held back was work. That includes the time for which it was blocked. */
function sharesOf(window: Window): { busy: number | null; heldBack: number } {
  const heldBack = Math.min(
    1,
    growth(window, ({ heldMs }) => sum(Object.values(heldMs), Number)),
  );
  const idle = Object.keys(window.last.inputs).map((key) =>
    growth(window, ({ inputs }) => inputs[key]?.idleMs ?? 0),
  );
  if (idle.length === 0)
    return { busy: window.blockedMs > 0 ? window.blockedMs / window.spanMs : null, heldBack };
  return { busy: Math.max(0, 1 - Math.min(...idle) - heldBack), heldBack };
}

function edgeCounts({ to }: Edge, streams: Stream[], readers: ReplicaRecord[]) {
  const ended = new Set(readers.filter(({ state }) => hasEnded(state)).map(({ replica }) => replica));
  // What a consumer had not taken when it ended will never be delivered.
  const settled = (stream: Stream): number => (ended.has(stream.reader) ? stream.sent : stream.settled);
  const backlog = sum(streams, (stream) => stream.sent - settled(stream));
  return {
    sent: sum(streams, ({ sent }) => sent),
    delivered: sum(streams, ({ delivered }) => delivered),
    records: sum(streams, ({ records = 0 }) => records),
    dropped: sum(streams, (stream) => settled(stream) - stream.delivered),
    queued:
      to.input.policy === "drop_oldest" ? Math.min(backlog, to.input.queueSize * readers.length) : backlog,
    backlog,
  };
}

function edgeIntake(edge: string, streams: Stream[], consumers: Measured[]) {
  const nothing = { bytes: 0, missedDeadlines: 0, latency: emptyHistogram() };
  const input = ({ inputs }: Pick<Readings, "inputs">, { replica }: TotalsRecord) =>
    inputs[`${edge}.${replica}`] ?? nothing;
  const latency = merged(consumers.map(({ totals }) => input(totals, totals).latency));
  const recent = consumers.flatMap(({ window, totals }) =>
    window ? [since(input(window.first, totals).latency, input(window.last, totals).latency)] : [],
  );
  const drops = (readings: Readings, { replica }: TotalsRecord): number =>
    sum(streams, ({ key, reader }) => {
      const counts = readings.streams[key];
      return counts && reader === replica ? counts.settled - counts.delivered : 0;
    });
  return {
    bytes: sum(consumers, ({ totals }) => input(totals, totals).bytes),
    missedDeadlines: sum(consumers, ({ totals }) => input(totals, totals).missedDeadlines),
    rate: perSecond(consumers, (readings, attempt) => countOf(input(readings, attempt).latency)),
    bytesPerSecond: perSecond(consumers, (readings, attempt) => input(readings, attempt).bytes),
    ...percentiles(latency),
    recent: percentiles(merged(recent)),
    latency,
    dropRate: perSecond(consumers, drops),
  };
}

function edgeBudget(
  key: string,
  { to }: Edge,
  consumers: Measured[],
): Pick<EdgeStatus, "budgetMs" | "overBudget"> {
  const { budgetMs } = to.input;
  if (budgetMs === undefined) return {};
  const overBudget = sum(
    consumers,
    ({ totals }) => totals.inputs[`${key}.${totals.replica}`]?.overBudget ?? 0,
  );
  return { budgetMs, overBudget };
}

function edgeHold(streams: Stream[], producers: Measured[]): { heldMs: number; heldBack: number } {
  const held = ({ heldMs }: Pick<Readings, "heldMs">): number => sum(streams, ({ key }) => heldMs[key] ?? 0);
  const shares = producers.map(({ window }) => (window ? growth(window, held) : 0));
  return {
    heldMs: sum(producers, ({ totals }) => held(totals)),
    heldBack: Math.min(1, Math.max(0, ...shares)),
  };
}

function outputFigures(node: string, output: string, attempts: Measured[]): OutputFigures {
  const key = token(output);
  const sent = ({ outputs }: Pick<Readings, "outputs">) =>
    (Object.hasOwn(outputs, key) && outputs[key]) || { messages: 0, bytes: 0 };
  const status = {
    id: `${node}/${output}`,
    messages: sum(attempts, ({ totals }) => sent(totals).messages),
    bytes: sum(attempts, ({ totals }) => sent(totals).bytes),
    rate: perSecond(attempts, (readings) => sent(readings).messages),
    bytesPerSecond: perSecond(attempts, (readings) => sent(readings).bytes),
  };
  return { node, output, status };
}

function percentiles(latency: Histogram): EdgeStatus["recent"] {
  return { p50Ms: quantileMs(latency, 0.5), p99Ms: quantileMs(latency, 0.99) };
}

function perSecond(
  attempts: Measured[],
  total: (readings: Readings, attempt: TotalsRecord) => number,
): number {
  return (
    1000 *
    sum(attempts, ({ window, totals }) =>
      window ? growth(window, (readings) => total(readings, totals)) : 0,
    )
  );
}

function sum<T>(items: T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

function grouped<T>(items: T[], keyOf: (item: T) => string): (key: string) => T[] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return (key) => groups.get(key) ?? [];
}
