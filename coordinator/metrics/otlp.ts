/** Sends metrics over OTLP. It brings in the SDK, so it is imported only once export has been asked for. */
import { randomUUID } from "node:crypto";
import { type HrTime, ValueType } from "@opentelemetry/api";
import { OTLPMetricExporterBase } from "@opentelemetry/exporter-metrics-otlp-http";
import {
  convertLegacyHttpOptions,
  createOtlpHttpExportDelegate,
} from "@opentelemetry/otlp-exporter-base/node-http";
import { MetricsExporterMetricsHelper } from "@opentelemetry/otlp-transformer";
import {
  defaultResource,
  detectResources,
  envDetector,
  hostDetector,
  resourceFromAttributes,
} from "@opentelemetry/resources";
import {
  AggregationTemporality,
  DataPointType,
  type MetricData,
  type PushMetricExporter,
} from "@opentelemetry/sdk-metrics";
import { type Distribution, LATENCY_BOUNDS_SECONDS, type Metric, type Series } from "./catalog.ts";
import { jsonSerializer, protobufSerializer } from "./otlp-exemplars.ts";

/** The exporter retries until its timeout, and the standard 10 s would be slow to tell of a dead collector. */
const TIMEOUT_MS = 3000;

export interface Collector {
  send(metrics: Metric[]): Promise<void>;
  close(): Promise<void>;
}

export async function openCollector(env: Record<string, string>): Promise<Collector> {
  const exporter = await openExporter(env);
  const resource = defaultResource()
    .merge(resourceFromAttributes({ "service.name": "headrace", "service.instance.id": randomUUID() }))
    .merge(detectResources({ detectors: [hostDetector, envDetector] }));
  return {
    send(metrics) {
      const now = Date.now();
      const data = metrics.filter(({ points }) => points.length > 0).map((metric) => dataOf(metric, now));
      return new Promise((resolve, reject) =>
        exporter.export(
          { resource, scopeMetrics: [{ scope: { name: "headrace" }, metrics: data }] },
          ({ code, error }) => (code === 0 ? resolve() : reject(error ?? new Error("it refused them"))),
        ),
      );
    },
    close: () => exporter.shutdown(),
  };
}

/** The exporters read their endpoint, headers, compression and certificates from the environment. */
async function openExporter(env: Record<string, string>): Promise<PushMetricExporter> {
  const protocol =
    env.OTEL_EXPORTER_OTLP_METRICS_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || "http/protobuf";
  const options =
    env.OTEL_EXPORTER_OTLP_METRICS_TIMEOUT || env.OTEL_EXPORTER_OTLP_TIMEOUT
      ? {}
      : { timeoutMillis: TIMEOUT_MS };
  // Each is what the SDK's own exporter for that protocol is made of, but for the serializer.
  if (protocol === "grpc") {
    const grpc = await import("@opentelemetry/otlp-grpc-exporter-base");
    return new OTLPMetricExporterBase(
      grpc.createOtlpGrpcExportDelegate(
        grpc.convertLegacyOtlpGrpcOptions(options, "METRICS"),
        protobufSerializer,
        "otlp_grpc_metric_exporter",
        MetricsExporterMetricsHelper,
        undefined,
        "MetricsExportService",
        "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
      ),
    );
  }
  if (protocol !== "http/json" && protocol !== "http/protobuf")
    throw new Error(`the OTLP protocol "${protocol}" is not one of grpc, http/protobuf and http/json`);
  const [type, serializer] =
    protocol === "http/json"
      ? ["application/json", jsonSerializer]
      : ["application/x-protobuf", protobufSerializer];
  return new OTLPMetricExporterBase(
    createOtlpHttpExportDelegate(
      convertLegacyHttpOptions(options, "METRICS", "v1/metrics", { "Content-Type": type }),
      serializer,
      "otlp_http_metric_exporter",
      MetricsExporterMetricsHelper,
      undefined,
    ),
  );
}

function dataOf(metric: Metric, now: number): MetricData {
  const common = {
    descriptor: {
      name: metric.name,
      description: metric.help,
      unit: metric.unit,
      valueType: ValueType.DOUBLE,
    },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
  };
  const place = ({ labels, startedAt = now }: Series) => ({
    attributes: labels,
    startTime: timeOf(startedAt),
    endTime: timeOf(now),
  });
  if (metric.kind === "histogram") {
    const dataPoints = metric.points.map((point) => ({ ...place(point), value: histogramOf(point.value) }));
    return { ...common, dataPointType: DataPointType.HISTOGRAM, dataPoints };
  }
  const dataPoints = metric.points.map((point) => ({ ...place(point), value: point.value }));
  return metric.kind === "counter"
    ? { ...common, dataPointType: DataPointType.SUM, isMonotonic: true, dataPoints }
    : { ...common, dataPointType: DataPointType.GAUGE, dataPoints };
}

function histogramOf({ cumulative, count, sum, exemplars }: Distribution) {
  const counts = [...cumulative, count].map((below, index) => below - (cumulative[index - 1] ?? 0));
  return { buckets: { boundaries: LATENCY_BOUNDS_SECONDS, counts }, count, sum, exemplars };
}

function timeOf(milliseconds: number): HrTime {
  return [Math.floor(milliseconds / 1000), Math.round((milliseconds % 1000) * 1e6)];
}
