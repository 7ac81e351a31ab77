/** The Jaeger of `up --jaeger`: the program on PATH, on loopback, with its traces in memory. */
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Server } from "node:net";
import { dirname, join } from "node:path";
import { HeadraceError, systemCodeOf } from "../../graph/errors.ts";
import { collectorOf, telemetryVariables } from "../../mesh/telemetry/variables.ts";
import { type Background, launchProgram, logFile } from "./background.ts";

const HOST = "127.0.0.1";
const USUAL_PORTS = { collector: 4318, pages: 16686 };
/** With more, the oldest is forgotten. */
const MAX_TRACES = 100_000;
const HOW_TO_GET_IT =
  'There is no "jaeger" on PATH. Download Jaeger v2 from https://www.jaegertracing.io/download/, ' +
  'and put its program "jaeger" in a folder on PATH.';

const configFile = () => join(dirname(logFile("jaeger")), "jaeger.yml");

/** Refuses variables that would keep the cluster's spans, or its links, from this Jaeger. */
export function checkJaegerVariables(): void {
  const { env } = process;
  const refusal = (reason: string) =>
    new HeadraceError("conflict", `${reason}. Unset it, or leave out --jaeger.`);
  for (const name of ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"])
    if (env[name]) throw refusal(`${name} already names a collector`);
  if (env.HEADRACE_JAEGER) throw refusal("HEADRACE_JAEGER already names a Jaeger");
  for (const name of ["OTEL_EXPORTER_OTLP_PROTOCOL", "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL"])
    if (env[name]?.trim() === "grpc") throw refusal(`${name} is grpc, and this Jaeger takes spans over HTTP`);
  for (const name of ["OTEL_SDK_DISABLED", "OTEL_TRACES_EXPORTER"])
    if (!collectorOf({ OTEL_EXPORTER_OTLP_ENDPOINT: HOST, [name]: env[name] ?? "" }))
      throw refusal(`${name} turns the export of spans off`);
}

export async function launchJaeger(interrupted: AbortSignal): Promise<Background> {
  const [collector, pages, queryGrpc] = await freeAddresses([USUAL_PORTS.collector, USUAL_PORTS.pages, 0]);
  // Jaeger's built-in configuration would open several more ports.
  const config = {
    service: {
      extensions: ["jaeger_storage", "jaeger_query"],
      pipelines: { traces: { receivers: ["otlp"], exporters: ["jaeger_storage_exporter"] } },
      telemetry: { metrics: { level: "none" } },
    },
    extensions: {
      jaeger_storage: { backends: { memory: { memory: { max_traces: MAX_TRACES } } } },
      jaeger_query: {
        storage: { traces: "memory" },
        http: { endpoint: pages },
        grpc: { endpoint: queryGrpc },
      },
    },
    receivers: { otlp: { protocols: { http: { endpoint: collector } } } },
    exporters: { jaeger_storage_exporter: { trace_storage: "memory" } },
  };
  writeFileSync(configFile(), JSON.stringify(config, null, 2));
  // The `OTEL_*` variables are meant for the cluster. Unless it is told not to, Jaeger traces its own queries.
  const unset = Object.keys(telemetryVariables(process.env)).map((name) => [name, undefined]);
  const env = { ...Object.fromEntries(unset), OTEL_TRACES_SAMPLER: "always_off" };
  const program = { file: "jaeger", args: ["--config", configFile()], env, readyText: "Everything is ready" };
  return launchProgram("jaeger", program, interrupted).catch((error) => {
    const code = error instanceof HeadraceError ? undefined : systemCodeOf(error);
    if (code === "ENOENT") throw new HeadraceError("not-found", HOW_TO_GET_IT);
    throw code ? new HeadraceError("failed", `The "jaeger" on PATH cannot be run: ${code}.`) : error;
  });
}

/** Where the Jaeger that is running takes spans, and serves its pages. */
export function jaegerAddresses(): { collector: string; pages: string } {
  const { receivers, extensions } = JSON.parse(readFileSync(configFile(), "utf8"));
  return {
    collector: `http://${receivers.otlp.protocols.http.endpoint}`,
    pages: `http://${extensions.jaeger_query.http.endpoint}`,
  };
}

/** An address for each port: with that port if it is free, and otherwise with any that is. */
async function freeAddresses(ports: number[]): Promise<string[]> {
  const listen = async (port: number): Promise<Server> => {
    const server = createServer((socket) => socket.destroy()).listen(port, HOST);
    await once(server, "listening");
    return server;
  };
  const servers = await Promise.all(ports.map((port) => listen(port).catch(() => listen(0))));
  const addresses = servers.map((server) => `${HOST}:${(server.address() as AddressInfo).port}`);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return addresses;
}
