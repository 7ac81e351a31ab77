/** Where the time went, for the messages of a path that lie between two quantiles. */
import type { StageShares } from "../../mesh/protocol/inspect/latency.ts";
import { bandOf, countOf, type Histogram, middleMs } from "../../mesh/telemetry/histogram.ts";
import { STAGES } from "../../mesh/telemetry/journey.ts";
import type { Path } from "./paths.ts";

/** Some of a path's messages, taken together. */
export interface Profile {
  meanMs: number;
  /** By `edgeId`. They add up to 1, unless a journey was too long to list all of its hops. */
  shares: Map<string, StageShares>;
}

/** The shares of a hop that none of the messages took. */
export function noShares(): StageShares {
  return { credit: 0, transit: 0, queue: 0, handler: 0 };
}

/** Stages are summed by band, so the messages that are taken from a band are given the shares of all of it. */
export function profileOf({ latency, maxMs, readings }: Path, lowest: number, highest: number): Profile {
  const count = countOf(latency);
  const [first, last] = [Math.floor(count * lowest), Math.ceil(count * highest)];
  const chosenMs = new Map<number, number>();
  let [rank, totalMs] = [0, 0];
  // Integer keys come in ascending order.
  for (const [bucket, held] of Object.entries(latency.buckets)) {
    const chosen = Math.min(last, rank + held) - Math.max(first, rank);
    rank += held;
    if (chosen <= 0) continue;
    const ms = chosen * Math.min(maxMs, middleMs(Number(bucket)));
    addTo(chosenMs, bandOf(Number(bucket)), ms);
    totalMs += ms;
  }

  const shares = new Map<string, StageShares>();
  const bandCounts = countsByBand(latency);
  for (const reading of readings) {
    for (const [index, own] of countsByBand(reading.latency)) {
      const [band, ms] = [reading.bands[index], chosenMs.get(index)];
      if (!band?.totalMs || !ms) continue;
      const weight = ((ms / totalMs) * (own / (bandCounts.get(index) ?? own))) / band.totalMs;
      for (const [edge, sums] of Object.entries(band.stages)) {
        const ofHop = shares.get(edge) ?? noShares();
        for (const [at, stage] of STAGES.entries()) ofHop[stage] += weight * (sums[at] ?? 0);
        shares.set(edge, ofHop);
      }
    }
  }
  return { meanMs: last > first ? totalMs / (last - first) : 0, shares };
}

function countsByBand({ buckets }: Histogram): Map<number, number> {
  const counts = new Map<number, number>();
  for (const [bucket, count] of Object.entries(buckets)) addTo(counts, bandOf(Number(bucket)), count);
  return counts;
}

function addTo(sums: Map<number, number>, key: number, amount: number): void {
  sums.set(key, (sums.get(key) ?? 0) + amount);
}
