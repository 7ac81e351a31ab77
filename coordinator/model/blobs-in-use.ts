/** Which graphs and bundles are still needed, on the hub and in the caches of machines. */
import type { Dataflow } from "./dataflow.ts";

export const BUNDLE_MS = 60 * 60 * 1000;

/** A bundle is kept for a while after its last use, so that starting it again needs no upload. */
export function blobsInUse(dataflows: Dataflow[], now: number): Set<string> {
  const sources = dataflows.flatMap(({ record }) =>
    [record, ...(record.endedAt === null ? record.replicas : [])].map((source) => ({
      ...source,
      endedAt: record.endedAt,
    })),
  );
  return new Set(
    sources.flatMap(({ graph, code, endedAt }) =>
      "bundle" in code && now - (endedAt ?? now) < BUNDLE_MS ? [graph, code.bundle] : [graph],
    ),
  );
}
