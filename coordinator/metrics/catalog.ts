/** Every metric that the coordinator offers, in one form from which both Prometheus and OTLP are served. */
import { dataflowStateSchema, hasEnded } from "../../mesh/protocol/api.ts";
import type { Exemplar } from "../../mesh/protocol/readings.ts";
import { countOf, countUpTo, type Histogram } from "../../mesh/telemetry/histogram.ts";
import { hopsOf } from "../latency/hops.ts";
import { type Path, pathsOf } from "../latency/paths.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { State } from "../state/state.ts";
import { bottleneckOf } from "./bottleneck.ts";
import { figuresOf } from "./figures.ts";

export const LATENCY_BOUNDS_SECONDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
];

export interface Series {
  labels: Record<string, string>;
  /** When its totals began, in milliseconds since 1970. */
  startedAt?: number;
}

export interface Distribution {
  /** How many were at or below each bound. */
  cumulative: number[];
  count: number;
  sum: number;
  /** For each bound, and then for what is above them all: the latest message in that bucket that has a trace. */
  exemplars?: (Exemplar | undefined)[];
}

export type Metric = { name: string; unit: "" | "s" | "By"; help: string } & (
  | { kind: "counter" | "gauge"; points: (Series & { value: number })[] }
  | { kind: "histogram"; points: (Series & { value: Distribution })[] }
);

export function metricsOf(state: Pick<State, "machines" | "dataflows" | "clockOffsets">): Metric[] {
  // Series go by the dataflow's name, so a new run takes over from the one before.
  const newest = new Map([...state.dataflows.values()].map((dataflow) => [dataflow.record.name, dataflow]));
  const all = [...newest.values()].map((dataflow) => {
    const { name, startedAt, state } = dataflow.record;
    const series = (labels: Series["labels"]): Series => ({
      labels: { dataflow: name, ...labels },
      startedAt,
    });
    const figures = isReported(dataflow) ? figuresOf(dataflow) : { nodes: [], edges: [], outputs: [] };
    const bottleneck = state === "running" ? bottleneckOf(figures) : null;
    return {
      states: dataflowStateSchema.options.map((each) => ({
        ...series({ state: each }),
        now: each === state,
      })),
      nodes: figures.nodes.map(({ status }) => ({
        ...status,
        ...series({ node: status.id, replica: String(status.replica), machine: status.machine }),
        slowest: bottleneck?.node === status.id && bottleneck.replica === status.replica,
      })),
      edges: figures.edges.map(({ status, latency, heldMs }) => ({
        ...status,
        ...series({ from: status.from, to: status.to }),
        latency,
        heldMs,
      })),
      paths: (isReported(dataflow) ? pathsOf(dataflow, hopsOf(dataflow)) : []).map((path) => ({
        ...series({ from: path.from, to: path.to }),
        value: { ...distributionOf(path.latency), exemplars: exemplarsOf(path) },
      })),
      outputs: figures.outputs.map(({ node, output, status }) => ({
        ...status,
        ...series({ node, output }),
      })),
    };
  });
  const machines = [...state.machines].map(([machine, record]) => ({
    labels: { machine },
    up: record.state !== "lost",
    offsetMs: state.clockOffsets.get(machine),
  }));
  const edges = all.flatMap(({ edges }) => edges);
  const machine = metricsFor("machine", machines);
  const dataflow = metricsFor(
    "dataflow",
    all.flatMap(({ states }) => states),
  );
  const node = metricsFor(
    "node",
    all.flatMap(({ nodes }) => nodes),
  );
  const output = metricsFor(
    "output",
    all.flatMap(({ outputs }) => outputs),
  );
  const edge = metricsFor("edge", edges);
  return [
    machine.gauge("up", "", "1 unless the machine is lost.", ({ up }) => Number(up)),
    machine.gauge("clock_offset", "s", "How far its clock is ahead.", ({ offsetMs }) =>
      offsetMs === undefined ? null : offsetMs / 1000,
    ),
    dataflow.gauge("state", "", "1 for the state that the dataflow is in.", ({ now }) => Number(now)),
    node.counter("cpu", "s", "CPU time of its process group.", ({ cpuMs }) => cpuMs / 1000),
    node.gauge("memory", "By", "Resident memory of its process group.", ({ memory }) => memory),
    node.gauge("busy", "", "Recent share of the time spent on events.", ({ busy }) => busy),
    node.gauge("held_back", "", "Recent share of the time that sends waited.", ({ heldBack }) => heldBack),
    node.gauge("bottleneck", "", "1 while it is the bottleneck.", ({ slowest }) => Number(slowest)),
    node.counter("restarts", "", "Times that it was started again.", ({ restarts }) => restarts),
    node.counter("dropped_spans", "", "Spans that were not exported.", ({ droppedSpans }) => droppedSpans),
    output.counter("messages", "", "Messages sent on the output.", ({ messages }) => messages),
    output.counter("payload", "By", "Bytes sent on the output.", ({ bytes }) => bytes),
    edge.counter("sent", "", "Messages sent on the edge.", ({ sent }) => sent),
    edge.counter("delivered", "", "Messages that the consumer finished with.", ({ delivered }) => delivered),
    edge.counter("records", "", "Records in the messages that were delivered.", ({ records }) => records),
    edge.counter("dropped", "", "Messages that will never be delivered.", ({ dropped }) => dropped),
    edge.counter("payload", "By", "Bytes that the consumer took.", ({ bytes }) => bytes),
    edge.counter("held_back", "s", "Time that senders waited for the edge.", ({ heldMs }) => heldMs / 1000),
    edge.counter(
      "missed_deadlines",
      "",
      "Messages finished after their deadline.",
      ({ missedDeadlines }) => missedDeadlines,
    ),
    edge.counter(
      "over_budget",
      "",
      "Messages finished later than their latency budget allows.",
      ({ overBudget }) => overBudget ?? null,
    ),
    edge.gauge("queued", "", "Messages sent and not yet finished with.", ({ queued }) => queued),
    {
      kind: "histogram",
      name: "headrace.edge.latency",
      unit: "s",
      help: "From leaving the sender to being handed to the consumer.",
      points: edges.map(({ labels, startedAt, latency }) => ({
        labels,
        startedAt,
        value: distributionOf(latency),
      })),
    },
    {
      kind: "histogram",
      name: "headrace.path.latency",
      unit: "s",
      help: "From the send of a source until a last node has finished with the message.",
      points: all.flatMap(({ paths }) => paths),
    },
  ];
}

/** Whether all machines have reported. Until then the totals are too low, which a collector would take for a reset. */
function isReported({ record, reports }: Dataflow): boolean {
  return record.replicas.every(({ state, hold, machine }) => hasEnded(state) || hold || reports.has(machine));
}

function metricsFor<Row extends Series>(subject: string, rows: Row[]) {
  const define =
    (kind: "counter" | "gauge") =>
    (name: string, unit: Metric["unit"], help: string, read: (row: Row) => number | null): Metric => ({
      kind,
      name: `headrace.${subject}.${name}`,
      unit,
      help,
      points: rows.flatMap((row) => {
        const value = read(row);
        return value === null ? [] : [{ labels: row.labels, startedAt: row.startedAt, value }];
      }),
    });
  return { counter: define("counter"), gauge: define("gauge") };
}

function distributionOf(latency: Histogram): Distribution {
  return {
    cumulative: LATENCY_BOUNDS_SECONDS.map((bound) => countUpTo(latency, bound * 1000)),
    count: countOf(latency),
    sum: latency.sumMs / 1000,
  };
}

function exemplarsOf({ readings }: Path): (Exemplar | undefined)[] {
  const latestFirst = readings
    .flatMap(({ bands }) => Object.values(bands).flatMap(({ exemplar }) => exemplar ?? []))
    .sort((a, b) => b.at - a.at);
  return [...LATENCY_BOUNDS_SECONDS, Number.POSITIVE_INFINITY].map((bound, index) =>
    latestFirst.find(({ ms }) => ms / 1000 <= bound && ms / 1000 > (LATENCY_BOUNDS_SECONDS[index - 1] ?? -1)),
  );
}
