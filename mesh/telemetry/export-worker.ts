/** The thread that sends spans over OTLP. Its environment holds the `OTEL_*` variables that it obeys. */
import { parentPort } from "node:worker_threads";
import { api, core, resources, type tracing } from "@opentelemetry/sdk-node";
import { messageOf } from "../../graph/errors.ts";
import type { Batch, BatchResult } from "./exporter.ts";
import type { Span, SpanSource } from "./span.ts";
import type { SpanLink } from "./tracer.ts";

const KINDS = {
  internal: api.SpanKind.INTERNAL,
  server: api.SpanKind.SERVER,
  client: api.SpanKind.CLIENT,
  producer: api.SpanKind.PRODUCER,
  consumer: api.SpanKind.CONSUMER,
};
/** The collector's own words are cut to this length. */
const MAX_REASON = 500;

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

function resourceOf({ dataflow, node, replica, machine, service }: SpanSource): resources.Resource {
  const own = resources.resourceFromAttributes({
    "service.name": service ?? node,
    "service.instance.id": `${dataflow}/${node}/${replica}`,
    "headrace.dataflow": dataflow,
    "headrace.replica": replica,
    "headrace.machine": machine,
  });
  return resources.defaultResource().merge(fromEnvironment).merge(own);
}

function contextOf({ traceId, spanId, traceState }: SpanLink): api.SpanContext {
  const state = traceState === undefined ? undefined : new core.TraceState(traceState);
  return { traceId, spanId, traceFlags: api.TraceFlags.SAMPLED, traceState: state };
}

function statusOf({ error, ok }: Span): api.SpanStatus {
  if (error !== undefined) return { code: api.SpanStatusCode.ERROR, message: error };
  return { code: ok ? api.SpanStatusCode.OK : api.SpanStatusCode.UNSET };
}

function scopeOf({ scope }: Span): core.InstrumentationScope {
  return scope ?? { name: "headrace" };
}

/** Jaeger cuts a start and a duration down to microseconds, each by itself, which could move an end past its parent's. */
function timeOf(milliseconds: number): api.HrTime {
  const microseconds = Math.round(milliseconds * 1000);
  return [Math.floor(microseconds / 1e6), (microseconds % 1e6) * 1000];
}

function readable(span: Span, resource: resources.Resource): tracing.ReadableSpan {
  const { traceId, parentId, remoteParent } = span;
  const [startTime, endTime] = [timeOf(span.start), timeOf(span.end)];
  return {
    name: span.name,
    kind: KINDS[span.kind],
    spanContext: () => contextOf(span),
    parentSpanContext:
      parentId === undefined
        ? undefined
        : { ...contextOf({ traceId, spanId: parentId }), isRemote: remoteParent },
    startTime,
    endTime,
    duration: core.hrTimeDuration(startTime, endTime),
    status: statusOf(span),
    attributes: span.attributes as api.Attributes,
    links: (span.links ?? []).map((link) => ({
      context: contextOf(link),
      attributes: link.attributes as api.Attributes,
    })),
    events: (span.events ?? []).map(({ name, time, attributes }) => ({
      name,
      time: timeOf(time),
      attributes: attributes as api.Attributes,
    })),
    ended: true,
    resource,
    instrumentationScope: scopeOf(span),
    droppedAttributesCount: 0,
    droppedEventsCount: 0,
    droppedLinksCount: 0,
  };
}

const exporter = openExporter();

/** What the collector said of the batch in hand, if it took only a part. Batches are sent one at a time. */
let partial: BatchResult["partial"];

// The exporters count a partial success as a success, and tell of it only in a warning to the API's logger.
const ignore = (): void => {};
const warn = (message: string, details?: unknown): void => {
  if (!message.includes("Partial Success")) return;
  const { rejectedSpans, errorMessage } = JSON.parse(String(details));
  const rejected = Math.max(0, Math.trunc(Number(rejectedSpans)) || 0);
  const reason = String(errorMessage ?? "").slice(0, MAX_REASON);
  if (rejected > 0 || reason) partial = { rejected, reason };
};
api.diag.setLogger(
  { warn, error: ignore, info: ignore, debug: ignore, verbose: ignore },
  api.DiagLogLevel.WARN,
);

async function send(batch: Batch): Promise<BatchResult> {
  const target = await exporter;
  partial = undefined;
  const spans = batch.flatMap(({ source, spans }) => {
    const resource = resourceOf(source);
    return spans.map((span) => readable(span, resource));
  });
  const { code, error } = await new Promise<core.ExportResult>((resolve) => target.export(spans, resolve));
  if (code !== core.ExportResultCode.SUCCESS) throw error ?? new Error("the collector refused them");
  return { partial };
}

parentPort?.on("message", async (batch: Batch) => {
  const result: BatchResult = await send(batch).catch((error) => ({
    failure: messageOf(error) || String(error),
  }));
  parentPort?.postMessage(result);
});

// If it cannot be opened, each batch says why.
await exporter.catch(() => {});
parentPort?.postMessage("loaded");
