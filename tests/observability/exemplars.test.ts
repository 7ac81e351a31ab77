/** Exemplars over each protocol of OTLP, as OpenTelemetry's own Python classes read them. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { needsPython, tool } from "../bindings/python/setup.ts";
import { checker, counter, flow } from "../harness/flows.ts";
import { headrace } from "../harness/index.ts";

needsPython();

const DECODE = `
import sys
from google.protobuf.json_format import MessageToJson
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
print(MessageToJson(ExportMetricsServiceRequest.FromString(sys.stdin.buffer.read())))
`;
/** What precedes each message of gRPC: a flag, and its length. */
const FRAME_BYTES = 5;

test.each(["http/json", "http/protobuf", "grpc"])("a path's histogram has them over %s", async (protocol) => {
  const isGrpc = protocol === "grpc";
  let last: Buffer;
  const server = (isGrpc ? createHttp2Server : createServer)(async (request, response) => {
    const body = await buffer(request);
    if (/metrics/.test(request.url)) last = body.subarray(isGrpc ? FRAME_BYTES : 0);
    if (!isGrpc) return response.end();
    response.setHeader("content-type", "application/grpc");
    response.addTrailers({ "grpc-status": "0" });
    response.end(Buffer.alloc(FRAME_BYTES));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
  };
  const file = flow({ source: counter(1), sink: checker("source/out") });
  const { latency, startedAt } = JSON.parse(
    (await headrace(["run", file, "--latency", "--json"], { env })).stdout,
  );

  const isJson = protocol === "http/json";
  const request = JSON.parse(
    String(isJson ? last : execFileSync(tool("python"), ["-c", DECODE], { input: last })),
  );
  const pointsOf = (wanted) =>
    request.resourceMetrics[0].scopeMetrics[0].metrics.find(({ name }) => name === wanted).histogram
      .dataPoints;
  expect(pointsOf("headrace.edge.latency")[0].exemplars).toBeUndefined();
  const [{ count, exemplars }] = pointsOf("headrace.path.latency");
  const [{ slowestTraceId, maxMs }] = latency.paths;
  expect(Number(count)).toBe(1);
  expect(exemplars).toMatchObject([
    {
      asDouble: maxMs / 1000,
      traceId: Buffer.from(slowestTraceId, "hex").toString(isJson ? "hex" : "base64"),
    },
  ]);
  expect(Math.abs(Number(exemplars[0].timeUnixNano) / 1e6 - startedAt)).toBeLessThan(90_000);
});
