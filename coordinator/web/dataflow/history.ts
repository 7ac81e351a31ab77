/** The figures that the charts draw, gathered from each status since the page was opened. */
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import { edgeName } from "../format.ts";

/** About ten minutes. */
const KEPT_SAMPLES = 600;

export interface Series {
  /** Seconds since 1970. */
  times: number[];
  values: [(number | null)[], (number | null)[]];
}

export class ReadingHistory {
  /** CPUs and bytes, of all replicas together. */
  readonly nodes = new Map<string, Series>();
  /** p50 and p99. */
  readonly edges = new Map<string, Series>();

  add({ nodes, edges }: DataflowStatus, time: number): void {
    for (const [id, replicas] of Map.groupBy(nodes, (replica) => replica.id)) {
      const total = (kind: "cpu" | "memory"): number | null =>
        replicas.reduce<number | null>(
          (sum, each) => (each[kind] === null ? sum : (sum ?? 0) + each[kind]),
          null,
        );
      append(this.nodes, id, time, total("cpu"), total("memory"));
    }
    for (const edge of edges) append(this.edges, edgeName(edge), time, edge.recent.p50Ms, edge.recent.p99Ms);
  }
}

function append(
  all: Map<string, Series>,
  key: string,
  time: number,
  a: number | null,
  b: number | null,
): void {
  const series = all.get(key) ?? { times: [], values: [[], []] };
  all.set(key, series);
  series.times.push(time / 1000);
  series.values[0].push(a);
  series.values[1].push(b);
  if (series.times.length > KEPT_SAMPLES) for (const list of [series.times, ...series.values]) list.shift();
}
