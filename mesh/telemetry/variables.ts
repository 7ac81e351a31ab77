/** The standard `OTEL_*` variables. */
import { unescape as percentDecoded } from "node:querystring";
import { didYouMean } from "../../graph/text/suggest.ts";

/** Sorted, so that equal settings compare equal. */
export function telemetryVariables(env: NodeJS.ProcessEnv): Record<string, string> {
  const entries = Object.entries(env).filter(
    ([name, value]) => name.startsWith("OTEL_") && value !== undefined,
  );
  return Object.fromEntries(entries.sort()) as Record<string, string>;
}

/** The collector's address, fit to be shown, or undefined when the variables ask for no export. */
export function collectorOf(env: Record<string, string>): string | undefined {
  const exporters = env.OTEL_TRACES_EXPORTER?.split(",").map((name) => name.trim());
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true" || (exporters?.[0] && !exporters.includes("otlp")))
    return undefined;
  const endpoint = env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  return endpoint?.replace(/\/\/[^/]*@/, "//") || (exporters?.[0] ? "localhost" : undefined);
}

/** The service name that these variables give. As in any SDK, `OTEL_SERVICE_NAME` comes before the resource's attributes. */
export function serviceNameOf(env: Record<string, string | undefined>): string | undefined {
  const listed = /(?:^|,)\s*service\.name\s*=([^,]*)/.exec(env.OTEL_RESOURCE_ATTRIBUTES ?? "")?.[1] ?? "";
  return env.OTEL_SERVICE_NAME?.trim() || percentDecoded(listed.trim()) || undefined;
}

const PROPAGATORS = ["tracecontext", "baggage"] as const;

/** The formats in which a node passes its context to other systems. */
export function propagatorsOf(env: Record<string, string | undefined>): (typeof PROPAGATORS)[number][] {
  const named = namedPropagators(env);
  return PROPAGATORS.filter((name) => named.length === 0 || named.includes(name));
}

function namedPropagators(env: Record<string, string | undefined>): string[] {
  return env.OTEL_PROPAGATORS?.toLowerCase().match(/[^\s,]+/g) ?? [];
}

const SAMPLERS = ["always_on", "always_off", "traceidratio"].flatMap((name) => [name, `parentbased_${name}`]);

/** A sentence for each tracing setting that will not do what it seems to ask for. */
export function tracingMistakes(env: Record<string, string>): string[] {
  const mistakes: string[] = [];
  const check = (name: string, value: string | undefined, known: string[], outcome: string): void => {
    if (!value || known.includes(value)) return;
    const advice = didYouMean(value, known) || ` Use one of ${known.join(", ")}.`;
    mistakes.push(`${name} cannot be ${JSON.stringify(value)}, so ${outcome}.${advice}`);
  };
  const sampler = env.OTEL_TRACES_SAMPLER?.trim().toLowerCase();
  check("OTEL_TRACES_SAMPLER", sampler, SAMPLERS, "the default sampling is used");
  for (const exporter of env.OTEL_TRACES_EXPORTER?.split(",") ?? [])
    check("OTEL_TRACES_EXPORTER", exporter.trim(), ["otlp", "none"], "that exporter is left out");
  for (const name of namedPropagators(env))
    check("OTEL_PROPAGATORS", name, [...PROPAGATORS, "none"], "nodes in TypeScript leave that format out");
  const protocol = env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL;
  for (const name of ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"]) {
    if (env[name] && protocol?.trim() !== "grpc" && !/^\s*https?:\/\//i.test(env[name]))
      mistakes.push(`${name} must begin with http:// or https://, as in http://localhost:4318.`);
  }
  const share = env.OTEL_TRACES_SAMPLER_ARG;
  if (sampler?.endsWith("traceidratio") && share && !(Number(share) >= 0 && Number(share) <= 1)) {
    mistakes.push(
      `OTEL_TRACES_SAMPLER_ARG cannot be ${JSON.stringify(share)}, so every trace is recorded. Use a number from 0 to 1.`,
    );
  }
  return mistakes;
}
