/** Metrics in Prometheus's text format, under the names that Prometheus itself would give their OTLP form. */
import { LATENCY_BOUNDS_SECONDS, type Metric, type Series } from "./catalog.ts";

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const UNIT_SUFFIXES = { "": "", s: "_seconds", By: "_bytes" };

export function exposition(metrics: Metric[]): string {
  return metrics
    .flatMap(linesOf)
    .map((line) => `${line}\n`)
    .join("");
}

function linesOf(metric: Metric): string[] {
  const { kind, unit, help } = metric;
  const name = metric.name.replaceAll(".", "_") + UNIT_SUFFIXES[unit] + (kind === "counter" ? "_total" : "");
  const head = [`# HELP ${name} ${help}`, `# TYPE ${name} ${kind}`];
  if (metric.kind !== "histogram")
    return head.concat(metric.points.map(({ labels, value }) => sample(name, labels, value)));
  return head.concat(
    metric.points.flatMap(({ labels, value: { cumulative, count, sum } }) => [
      ...cumulative.map((below, index) =>
        sample(`${name}_bucket`, { ...labels, le: String(LATENCY_BOUNDS_SECONDS[index]) }, below),
      ),
      sample(`${name}_bucket`, { ...labels, le: "+Inf" }, count),
      sample(`${name}_sum`, labels, sum),
      sample(`${name}_count`, labels, count),
    ]),
  );
}

function sample(name: string, labels: Series["labels"], value: number): string {
  const pairs = Object.entries(labels).map(
    ([label, text]) => `${label}="${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`,
  );
  return `${name}{${pairs.join(",")}} ${value}`;
}
