/** The thread that sends spans over OTLP. Its environment holds the `OTEL_*` variables that it obeys. */
import { parentPort } from "node:worker_threads";
import { api, core, resources, type tracing } from "@opentelemetry/sdk-node";
import { messageOf } from "../../graph/errors.ts";
import type { Batch, BatchResult } from "./exporter.ts";
import type { Span, SpanSource } from "./span.ts";

const KINDS = {
  internal: api.SpanKind.INTERNAL,
  server: api.SpanKind.SERVER,
  client: api.SpanKind.CLIENT,
  producer: api.SpanKind.PRODUCER,
  consumer: api.SpanKind.CONSUMER,
};
const SCOPE = { name: "headrace" };

async function openExporter(): Promise<tracing.SpanExporter> {
  const { OTEL_EXPORTER_OTLP_TRACES_PROTOCOL, OTEL_EXPORTER_OTLP_PROTOCOL } = process.env;
  const protocol =
    (OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || OTEL_EXPORTER_OTLP_PROTOCOL)?.trim() || "http/protobuf";
  if (protocol === "grpc")
    return new (await import("@opentelemetry/exporter-trace-otlp-grpc")).OTLPTraceExporter();
  if (protocol === "http/json")
    return new (await import("@opentelemetry/exporter-trace-otlp-http")).OTLPTraceExporter();
  if (protocol === "http/protobuf")
    return new (await import("@opentelemetry/exporter-trace-otlp-proto")).OTLPTraceExporter();
  throw new Error(`the OTLP protocol "${protocol}" is not one of grpc, http/protobuf and http/json`);
}

const fromEnvironment = resources.detectResources({
  detectors: [resources.envDetector, resources.hostDetector],
});

function resourceOf({ dataflow, node, replica, machine }: SpanSource): resources.Resource {
  const own = resources.resourceFromAttributes({
    "service.name": node,
    "service.instance.id": `${dataflow}/${node}/${replica}`,
    "headrace.dataflow": dataflow,
    "headrace.replica": replica,
    "headrace.machine": machine,
  });
  return resources.defaultResource().merge(fromEnvironment).merge(own);
}

function readable(span: Span, resource: resources.Resource): tracing.ReadableSpan {
  const contextOf = (spanId: string, traceId = span.traceId): api.SpanContext => ({
    traceId,
    spanId,
    traceFlags: api.TraceFlags.SAMPLED,
  });
  const failed = { code: api.SpanStatusCode.ERROR, message: span.error };
  return {
    name: span.name,
    kind: KINDS[span.kind],
    spanContext: () => contextOf(span.spanId),
    parentSpanContext: span.parentId === undefined ? undefined : contextOf(span.parentId),
    startTime: core.millisToHrTime(span.start),
    endTime: core.millisToHrTime(span.end),
    duration: core.millisToHrTime(span.end - span.start),
    status: span.error === undefined ? { code: api.SpanStatusCode.UNSET } : failed,
    attributes: span.attributes as api.Attributes,
    links: (span.links ?? []).map((link) => ({ context: contextOf(link.spanId, link.traceId) })),
    events: (span.events ?? []).map(({ name, time, attributes }) => ({
      name,
      time: core.millisToHrTime(time),
      attributes: attributes as api.Attributes,
    })),
    ended: true,
    resource,
    instrumentationScope: SCOPE,
    droppedAttributesCount: 0,
    droppedEventsCount: 0,
    droppedLinksCount: 0,
  };
}

const exporter = openExporter();

async function send(batch: Batch): Promise<void> {
  const target = await exporter;
  const spans = batch.flatMap(({ source, spans }) => {
    const resource = resourceOf(source);
    return spans.map((span) => readable(span, resource));
  });
  const { code, error } = await new Promise<core.ExportResult>((resolve) => target.export(spans, resolve));
  if (code !== core.ExportResultCode.SUCCESS) throw error ?? new Error("the collector refused them");
}

parentPort?.on("message", async (batch: Batch) => {
  const result: BatchResult = await send(batch).then(
    () => ({}),
    (error) => ({ failure: messageOf(error) || String(error) }),
  );
  parentPort?.postMessage(result);
});

// If it cannot be opened, each batch says why.
await exporter.catch(() => {});
parentPort?.postMessage("loaded");
