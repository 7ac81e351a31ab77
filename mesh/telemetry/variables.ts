/** The standard `OTEL_*` variables. */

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
