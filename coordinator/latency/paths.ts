/** Gathers what the last nodes have measured into one path for each source and last node. */
import type { Exemplar, PathReading } from "../../mesh/protocol/readings.ts";
import { type Histogram, merged } from "../../mesh/telemetry/histogram.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { Hop } from "./hops.ts";

/** Stands for the source of an edge that was removed so long ago that its ends are forgotten. */
const FORGOTTEN = "(removed)";

/** The messages from one source to one last node, over all replicas, attempts and routes. */
export interface Path {
  from: string;
  to: string;
  latency: Histogram;
  maxMs: number;
  slowest: Exemplar | undefined;
  /** What it was added up from. */
  readings: PathReading[];
}

/** Each attempt counts from its own start and is held once, so the sum counts no message twice. */
export function pathsOf({ attempts }: Dataflow, hops: Map<string, Hop>): Path[] {
  const groups = new Map<string, Pick<Path, "from" | "to" | "readings">>();
  for (const { totals } of attempts.values()) {
    for (const { paths = {} } of Object.values(totals.inputs)) {
      for (const [firstHop, reading] of Object.entries(paths)) {
        const [from, to] = [hops.get(firstHop)?.from.node ?? FORGOTTEN, totals.node];
        // A node's id holds no slash.
        const group = groups.get(`${from}/${to}`) ?? { from, to, readings: [] };
        group.readings.push(reading);
        groups.set(`${from}/${to}`, group);
      }
    }
  }
  return [...groups.values()].map((group) => ({
    ...group,
    latency: merged(group.readings.map(({ latency }) => latency)),
    maxMs: group.readings.reduce((most, { maxMs }) => Math.max(most, maxMs), 0),
    slowest: group.readings.flatMap(({ slowest }) => slowest ?? []).sort((a, b) => b.ms - a.ms)[0],
  }));
}
