/** Metrics in Prometheus's text formats, under the names that Prometheus itself would give their OTLP form. */
import type { Exemplar } from "../../mesh/protocol/readings.ts";
import { LATENCY_BOUNDS_SECONDS, type Metric, type Series } from "./catalog.ts";

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";
/** The format that can hold exemplars. */
export const OPEN_METRICS = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const UNIT_SUFFIXES = { "": "", s: "_seconds", By: "_bytes" };

/** Both formats have the same series, so a scraper can change from one to the other. */
export function exposition(metrics: Metric[], contentType = CONTENT_TYPE): string {
  const isOpen = contentType === OPEN_METRICS;
  return [...metrics.flatMap((metric) => linesOf(metric, isOpen)), ...(isOpen ? ["# EOF"] : [])]
    .map((line) => `${line}\n`)
    .join("");
}

function linesOf(metric: Metric, isOpen: boolean): string[] {
  const { kind, unit, help } = metric;
  const stem = metric.name.replaceAll(".", "_") + UNIT_SUFFIXES[unit];
  const name = kind === "counter" ? `${stem}_total` : stem;
  const family = isOpen ? stem : name;
  const head = [`# HELP ${family} ${help}`, `# TYPE ${family} ${kind}`];
  if (metric.kind !== "histogram")
    return head.concat(metric.points.map(({ labels, value }) => sample(name, labels, value)));
  return head.concat(
    metric.points.flatMap(({ labels, value: { cumulative, count, sum, exemplars } }) => [
      ...[...cumulative, count].map((below, index) => {
        const le = String(LATENCY_BOUNDS_SECONDS[index] ?? "+Inf");
        const exemplar = isOpen ? exemplars?.[index] : undefined;
        return sample(`${name}_bucket`, { ...labels, le }, below) + (exemplar ? suffixOf(exemplar) : "");
      }),
      sample(`${name}_sum`, labels, sum),
      sample(`${name}_count`, labels, count),
    ]),
  );
}

function suffixOf({ traceId, ms, at }: Exemplar): string {
  return ` # {trace_id="${traceId}"} ${ms / 1000} ${(at / 1000).toFixed(3)}`;
}

function sample(name: string, labels: Series["labels"], value: number): string {
  const pairs = Object.entries(labels).map(
    ([label, text]) => `${label}="${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return `${name}{${pairs.join(",")}} ${value}`;
}
