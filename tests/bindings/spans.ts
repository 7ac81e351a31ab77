/** Reads back the traces that hold authors' own spans, and checks a compiled binding's role `spans`. */
import { expect } from "vitest";
import { z } from "zod";
import { type LocatedSpan, locatedSpanSchema, traceListSchema } from "../../mesh/protocol/inspect/traces.ts";
import { counter, Flow, flow } from "../harness/flows.ts";
import type { Cluster } from "../harness/index.ts";

export interface PlacedSpan extends LocatedSpan {
  parent: PlacedSpan | undefined;
}

/** The spans of a dataflow that has ended. */
export async function spansOf({ client }: Cluster, running: Flow): Promise<PlacedSpan[]> {
  const { id } = await running.status();
  const { traces } = await client.call("GET", `dataflows/${id}/traces`, traceListSchema);
  const read = ({ traceId }) => client.call("GET", `traces/${traceId}`, z.array(locatedSpanSchema));
  const spans = (await Promise.all(traces.map(read))).flat() as PlacedSpan[];
  for (const span of spans) span.parent = spans.find(({ spanId }) => spanId === span.parentId);
  return spans;
}

/** One line for each span of a node's handlers, sends and author, with those of the node above it. Sorted. */
export function outline(spans: PlacedSpan[], node: string): string[] {
  const isShown = (span?: PlacedSpan) =>
    span?.node === node && !/^(deliver|transit|queue|wait for credit)\b/.test(span.name);
  const path = (span: PlacedSpan): string =>
    isShown(span.parent) ? `${path(span.parent)} > ${span.name}` : span.name;
  return spans.filter(isShown).map(path).sort();
}

export const UNSAMPLED = { OTEL_TRACES_SAMPLER: "always_off" };

/**
 * The role first sends on `out` within a span `load`. For each input it begins `outer` and in that `inner`, sends, ends
 * `inner` with the attribute `rows` = 3 and the error "no luck", sends, ends `outer`, and sends. It then begins `open`,
 * which it never ends, and prints `active 1` or `active 0` for it.
 */
export async function checkSpans(cluster: Cluster, path: string, role = "spans"): Promise<void> {
  const playing = (source: string) => ({ path, args: [role], inputs: { in: source }, outputs: ["out"] });
  const running = await Flow.finish(
    cluster,
    flow({
      source: counter(2),
      own: playing("source/out"),
      silent: { ...counter(1), env: UNSAMPLED },
      idle: { ...playing("silent/out"), env: UNSAMPLED },
    }),
  );
  const spans = await spansOf(cluster, running);
  const handled = ["", " > open", " > outer", " > outer > inner", " > outer > inner > send own/out"]
    .concat(" > outer > send own/out", " > send own/out")
    .map((below) => `process source/out${below}`);
  expect(outline(spans, "own")).toEqual(["load", "load > send own/out", ...handled, ...handled].sort());
  const named = (name: string) => spans.find((span) => span.name === name);
  expect(named("inner")).toMatchObject({ attributes: { rows: 3 }, error: "no luck" });
  expect(named("outer").error).toBeUndefined();
  expect(named("outer").assembly).toBeUndefined();
  expect(named("open").end).toBeLessThanOrEqual(named("open").parent.end);
  expect(await running.lines("own")).toEqual(["active 1", "active 1"]);
  expect(outline(spans, "idle")).toEqual([]);
  expect(await running.lines("idle")).toEqual(["active 0"]);
}
