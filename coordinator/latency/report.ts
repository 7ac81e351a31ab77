/** The latency report of a dataflow, running or ended. It is a pure function of what the coordinator holds. */
import { hasEnded } from "../../mesh/protocol/api.ts";
import type { LatencyReport, PathLatency } from "../../mesh/protocol/inspect/latency.ts";
import { countOf, quantileMs } from "../../mesh/telemetry/histogram.ts";
import type { Dataflow } from "../model/dataflow.ts";
import { causeOf, type Evidence } from "./cause.ts";
import { type Hop, hopsOf, inFlowOrder } from "./hops.ts";
import { type Path, pathsOf } from "./paths.ts";
import { noShares, profileOf } from "./profile.ts";
import { workloadsOf } from "./workload.ts";

/** For each path from a source to a last node: how long its messages took, where, and why. */
export function latencyReportOf(dataflow: Dataflow): Omit<LatencyReport, "budgets"> {
  const hops = hopsOf(dataflow);
  const evidence = { dataflow, hops, workloadOf: workloadsOf(dataflow, hops) };
  const paths = pathsOf(dataflow, hops)
    .map((path) => describe(path, evidence))
    .sort((a, b) => b.p99Ms - a.p99Ms || a.from.localeCompare(b.from) || a.to.localeCompare(b.to));
  const [worst, another] = paths;
  if (!worst) return { paths, summary: whyNoPath(dataflow, [...hops.values()]) };
  const which = another ? `On the slowest path, from ${worst.from} to ${worst.to}, ` : "";
  return { paths, summary: which + worst.cause };
}

function describe(path: Path, evidence: Evidence): PathLatency {
  const { from, to, latency, maxMs, slowest, readings } = path;
  const quantile = (share: number): number => Math.min(maxMs, quantileMs(latency, share) ?? 0);
  const [typical, slow] = [profileOf(path, 0.4, 0.6), profileOf(path, 0.99, 1)];
  const taken = new Set(
    readings.flatMap(({ bands }) => Object.values(bands).flatMap(({ stages }) => Object.keys(stages))),
  );
  const hops = [...taken].flatMap((id) => evidence.hops.get(id) ?? []);
  return {
    from,
    to,
    count: countOf(latency),
    p50Ms: quantile(0.5),
    p99Ms: quantile(0.99),
    maxMs,
    slowestTraceId: slowest?.traceId ?? null,
    slowestTraceMs: slowest?.ms ?? null,
    typicalMs: typical.meanMs,
    slowMs: slow.meanMs,
    hops: inFlowOrder(hops, from).map((hop) => ({
      from: `${hop.from.node}/${hop.from.output}`,
      to: `${hop.to.node}/${hop.to.input}`,
      typical: typical.shares.get(hop.id) ?? noShares(),
      slow: slow.shares.get(hop.id) ?? noShares(),
    })),
    cause: causeOf(slow, quantile(0.99), evidence),
  };
}

function whyNoPath({ record }: Dataflow, all: Hop[]): string {
  const hops = all.filter(({ input }) => input && !input.query);
  if (hops.length === 0) return "There is no path: no node reads the output of another.";
  const senders = new Set(
    hops
      .filter(({ from, producer }) => `${from.node}/${from.output}` !== `${producer}/error`)
      .map(({ producer }) => producer),
  );
  if (hops.every(({ consumer }) => senders.has(consumer)))
    return 'There is no path: every node sends on to another, as in a cycle, so none is last. "headrace status" has the latency of each edge.';
  return hasEnded(record.state)
    ? "There is no path: no last node finished with a message."
    : "There is no path yet: no last node has finished with a message.";
}
