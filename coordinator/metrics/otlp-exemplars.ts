/**
 * Adds exemplars to OTLP requests. The SDK's data points have no place for them and its serializers write none, so
 * they are put into what those serializers have written.
 */
import { JsonMetricsSerializer, ProtobufMetricsSerializer } from "@opentelemetry/otlp-transformer";
import { DataPointType, type ResourceMetrics } from "@opentelemetry/sdk-metrics";
import type { Exemplar } from "../../mesh/protocol/readings.ts";
import type { Distribution } from "./catalog.ts";
import { appendWithin, bytesField, doubleField, fixed64Field } from "./protobuf.ts";

type Serializer = typeof JsonMetricsSerializer;

/** The field numbers of resource_metrics, scope_metrics, metrics, histogram and data_points. */
const TO_HISTOGRAM_POINTS = [1, 2, 2, 9, 1];
const EXEMPLARS = 8;
const EXEMPLAR = { time: 2, value: 3, traceId: 5 };

interface JsonRequest {
  resourceMetrics: { scopeMetrics: { metrics: { histogram?: { dataPoints: object[] } }[] }[] }[];
}

/** For `http/json`. It writes the `exemplars` that a histogram's value has. */
export const jsonSerializer: Serializer = {
  ...JsonMetricsSerializer,
  serializeRequest(metrics) {
    const request: JsonRequest = JSON.parse(
      new TextDecoder().decode(JsonMetricsSerializer.serializeRequest(metrics)),
    );
    const points = request.resourceMetrics
      .flatMap(({ scopeMetrics }) => scopeMetrics)
      .flatMap(({ metrics }) => metrics)
      .flatMap(({ histogram }) => histogram?.dataPoints ?? []);
    const all = exemplarsOf(metrics);
    for (const [index, point] of points.entries()) {
      const exemplars = (all[index] ?? []).map(({ traceId, ms, at }) => ({
        timeUnixNano: String(nanoseconds(at)),
        asDouble: ms / 1000,
        traceId,
      }));
      if (exemplars.length > 0) Object.assign(point, { exemplars });
    }
    return Buffer.from(JSON.stringify(request));
  },
};

/** The same for `http/protobuf` and `grpc`. */
export const protobufSerializer: Serializer = {
  ...ProtobufMetricsSerializer,
  serializeRequest(metrics) {
    const request = ProtobufMetricsSerializer.serializeRequest(metrics);
    const all = exemplarsOf(metrics).values();
    const next = (): Uint8Array[] => all.next().value?.map(exemplarField) ?? [];
    return request && appendWithin(request, TO_HISTOGRAM_POINTS, next);
  },
};

/** Those of each histogram point, in the order in which the points are written. */
function exemplarsOf({ scopeMetrics }: ResourceMetrics): Exemplar[][] {
  return scopeMetrics
    .flatMap(({ metrics }) => metrics)
    .flatMap((metric) => (metric.dataPointType === DataPointType.HISTOGRAM ? metric.dataPoints : []))
    .map(
      ({ value }) => (value as Pick<Distribution, "exemplars">).exemplars?.flatMap((one) => one ?? []) ?? [],
    );
}

function exemplarField({ traceId, ms, at }: Exemplar): Uint8Array {
  const fields = [
    fixed64Field(EXEMPLAR.time, nanoseconds(at)),
    doubleField(EXEMPLAR.value, ms / 1000),
    bytesField(EXEMPLAR.traceId, Buffer.from(traceId, "hex")),
  ];
  return bytesField(EXEMPLARS, Buffer.concat(fields));
}

function nanoseconds(milliseconds: number): bigint {
  return BigInt.asUintN(64, BigInt(Math.round(milliseconds * 1000)) * 1000n);
}
