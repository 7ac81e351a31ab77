/** A real Jaeger v2 on free loopback ports, with its traces in memory. */
import { once } from "node:events";
import { existsSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { needs } from "./needs.ts";
import { peers } from "./peers.ts";
import { spawnProcess } from "./processes.ts";
import { project } from "./project.ts";

/** Times are milliseconds. `attributes` include the resource's. */
export interface StoredSpan {
  traceId: string;
  spanId: string;
  parentId: string | undefined;
  traceState?: string;
  scope: { name: string; version?: string };
  name: string;
  node: string;
  start: number;
  end: number;
  attributes: Record<string, unknown>;
  links: { traceId: string; spanId: string }[];
  events: { name: string }[];
  status: { code?: number; message?: string };
}

/** Skips the suite's tests if it is absent. A suite's setup runs even so, and must look at the result. */
export function needsJaeger(): boolean {
  const available = existsSync(peers.jaeger.file);
  needs(available, 'Run "npm run peers" to build Jaeger; it needs Go.');
  return available;
}

/** Loopback addresses that nothing listens on. */
export async function freeAddresses(count: number): Promise<string[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const addresses = servers.map((server) => `127.0.0.1:${(server.address() as AddressInfo).port}`);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return addresses;
}

export async function startJaeger() {
  const [grpc, http, query, queryGrpc] = await freeAddresses(4);
  const config = {
    service: {
      extensions: ["jaeger_storage", "jaeger_query"],
      pipelines: { traces: { receivers: ["otlp"], exporters: ["jaeger_storage_exporter"] } },
      telemetry: { metrics: { level: "none" } },
    },
    extensions: {
      jaeger_storage: { backends: { memory: { memory: { max_traces: 100_000 } } } },
      jaeger_query: {
        storage: { traces: "memory" },
        http: { endpoint: query },
        grpc: { endpoint: queryGrpc },
      },
    },
    receivers: { otlp: { protocols: { grpc: { endpoint: grpc }, http: { endpoint: http } } } },
    exporters: { jaeger_storage_exporter: { trace_storage: "memory" } },
  };
  const file = join(project({ "jaeger.yml": config }), "jaeger.yml");
  // Without the variable, Jaeger sends traces of its own queries to the standard port.
  const env = { OTEL_TRACES_SAMPLER: "always_off" };
  await spawnProcess([peers.jaeger.file, "--config", file], { env }).waitFor("Everything is ready");

  const read = async (path: string): Promise<StoredSpan[]> => {
    const response = await fetch(`http://${query}/api/v3/${path}`);
    if (response.status === 404) return [];
    if (!response.ok) throw new Error(`Jaeger answered ${response.status}: ${await response.text()}`);
    return spansOf(await response.json());
  };
  return {
    url: `http://${query}`,
    endpoints: { grpc: `http://${grpc}`, http: `http://${http}` },
    trace: (id: string) => read(`traces/${id}`),
    /** Every span of the traces that pass through a node, earliest first. */
    through: (node: string) =>
      read(
        `traces?${new URLSearchParams({
          "query.service_name": node,
          "query.start_time_min": new Date(Date.now() - 3_600_000).toISOString(),
          "query.start_time_max": new Date(Date.now() + 3_600_000).toISOString(),
          "query.num_traces": "10000",
        })}`,
      ),
  };
}

function spansOf({ result }): StoredSpan[] {
  const plain = (attributes = []) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  const spans = result.resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans
      .flatMap((scope) => scope.spans.map((span) => ({ ...span, scope: scope.scope })))
      .map(({ parentSpanId, startTimeUnixNano, endTimeUnixNano, links = [], events = [], ...span }) => ({
        ...span,
        parentId: parentSpanId || undefined,
        node: plain(resource.attributes)["service.name"],
        start: Number(startTimeUnixNano) / 1e6,
        end: Number(endTimeUnixNano) / 1e6,
        attributes: { ...plain(resource.attributes), ...plain(span.attributes) },
        links,
        events,
      })),
  );
  return spans.sort((a, b) => a.start - b.start);
}
