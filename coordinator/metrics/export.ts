/** Decides, from the `OTEL_*` variables, whether and when metrics go to a collector. */
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../graph/errors.ts";
import { maxDurationMs } from "../../graph/text/quantities.ts";
import type { Metric } from "./catalog.ts";
import type { Collector } from "./otlp.ts";

const DEFAULT_INTERVAL_MS = 60_000;
/** The first export comes early, so that a wrong address is soon known, but not while the cluster starts. */
const FIRST_EXPORT_MS = 1000;
const LAST_EXPORT_LIMIT_MS = 2000;
const RETRY_AT_CLOSE_LIMIT_MS = 300;
/** HTTP's "not found" and gRPC's "unimplemented": what a collector that takes only traces answers. */
const NOT_SERVED: unknown[] = [404, 12];

export interface ExportPlan {
  /** The collector's address, without credentials. */
  collector: string;
  /** False if the variables only name a collector, which may be meant for traces alone. */
  byName: boolean;
  intervalMs: number;
}

export function exportPlanOf(env: Record<string, string>): ExportPlan | undefined {
  const exporters = env.OTEL_METRICS_EXPORTER?.split(",").map((name) => name.trim());
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true" || (exporters?.[0] && !exporters.includes("otlp")))
    return undefined;
  const byName = Boolean(exporters?.[0] || env.OTEL_EXPORTER_OTLP_METRICS_ENDPOINT);
  const endpoint = env.OTEL_EXPORTER_OTLP_METRICS_ENDPOINT || env.OTEL_EXPORTER_OTLP_ENDPOINT;
  if (!byName && !endpoint) return undefined;
  const interval = Number(env.OTEL_METRIC_EXPORT_INTERVAL);
  return {
    collector: endpoint?.replace(/\/\/[^/]*@/, "//") || "localhost",
    byName,
    intervalMs: interval > 0 ? Math.min(interval, maxDurationMs) : DEFAULT_INTERVAL_MS,
  };
}

/** Starts the periodic export. Returns a function that exports once more, and stops. */
export function exportMetrics(
  collect: () => Metric[],
  env: Record<string, string>,
  log: (line: string) => void,
): () => Promise<void> {
  const plan = exportPlanOf(env);
  if (!plan) return async () => {};
  let collector: Promise<Collector> | undefined;
  let health: "fine" | "failing" | "not-served" = "fine";
  let closed = false;

  const fail = (cause: string): void => {
    if (health === "fine")
      log(
        `Warning: cannot export metrics to the collector at ${plan.collector}: ${cause}. Check its address, or set OTEL_METRICS_EXPORTER=none.`,
      );
    health = "failing";
  };
  const open = (): Promise<Collector> => {
    collector ??= import("./otlp.ts").then(({ openCollector }) => openCollector(env));
    return collector;
  };
  const send = async (): Promise<void> => {
    try {
      await (await open()).send(collect());
      health = "fine";
    } catch (error) {
      if (!plan.byName && NOT_SERVED.includes((error as { code?: unknown }).code)) health = "not-served";
      else fail(messageOf(error) || String(error));
    }
  };
  const round = async (): Promise<void> => {
    await send();
    if (!closed && health !== "not-served") timer = setTimeout(round, plan.intervalMs).unref();
  };
  let timer = setTimeout(round, Math.min(FIRST_EXPORT_MS, plan.intervalMs)).unref();

  return async () => {
    closed = true;
    clearTimeout(timer);
    if (health !== "not-served") {
      // The limit is for the collector, so loading the SDK is not counted. A failure to load shows in `send`.
      await open().catch(() => {});
      const limitMs = health === "failing" ? RETRY_AT_CLOSE_LIMIT_MS : LAST_EXPORT_LIMIT_MS;
      if (await Promise.race([send(), sleep(limitMs, "late", { ref: false })])) fail("it did not answer");
    }
    void collector?.then(({ close }) => close()).catch(() => {});
  };
}
