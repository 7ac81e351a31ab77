/** At a last node: the latency of every message that has come by one first edge and one last edge, and where it went. */
import type { Band, Exemplar, PathReading } from "../../../mesh/protocol/readings.ts";
import { traceIdOf } from "../../../mesh/telemetry/context.ts";
import { bandOf, emptyHistogram, recordIn } from "../../../mesh/telemetry/histogram.ts";
import { STAGES, stagesOf } from "../../../mesh/telemetry/journey.ts";
import type { Activity, HandledMessage } from "../../../mesh/telemetry/tracer.ts";
import { OutlierDetector } from "./outlier-detector.ts";
import type { Quota, TailSampler } from "./tail-sampler.ts";

const OUTLIER_MS = 5;
/**
 * Reading a journey costs more than the rest of a message's way through a node. So a band reads each of its first
 * messages, and then ever fewer, each of which stands for those that were passed over.
 */
const READ_FIRST = 256;
const MAX_STRIDE = 251;

export class PathMeter {
  readonly reading: PathReading = { latency: emptyHistogram(), maxMs: 0, bands: {} };
  readonly #edge: string;
  readonly #tailSampler: TailSampler | undefined;
  readonly #quota: Quota | undefined;
  readonly #latencies = new OutlierDetector(OUTLIER_MS);
  /** For each band, how many messages it has had since the last one that was read. */
  readonly #unread: number[] = [];

  constructor(edge: string, tailSampler: TailSampler | undefined) {
    this.#edge = edge;
    this.#tailSampler = tailSampler;
    this.#quota = tailSampler?.newQuota(1);
  }

  add(activity: Activity, message: HandledMessage, now: number, ms: number): void {
    const { reading } = this;
    const index = bandOf(recordIn(reading.latency, ms));
    if (ms > reading.maxMs) reading.maxMs = ms;
    reading.bands[index] ??= { count: 0, totalMs: 0, stages: {} };
    const band = reading.bands[index];
    const unread = (this.#unread[index] ?? 0) + 1;
    const isDue = unread > Math.min(MAX_STRIDE, band.count / READ_FIRST) - 1;
    this.#unread[index] = isDue ? 0 : unread;
    if (isDue) this.#read(band, unread, message, now, ms);

    if (activity.span) this.#noteTrace(band, activity, now, ms);
    else if (activity.timed && (this.#latencies.add(ms) || ms > (reading.slowest?.ms ?? 0)))
      this.#offer(band, activity, now, ms);
  }

  #read(band: Band, weight: number, message: HandledMessage, endedAt: number, ms: number): void {
    band.count += weight;
    band.totalMs += weight * ms;
    for (const { edge, times } of stagesOf(message.journey, { ...message, edge: this.#edge, endedAt })) {
      const sums = band.stages[edge] ?? STAGES.map(() => 0);
      // Whole microseconds keep the reports short.
      band.stages[edge] = sums.map((sum, at) => Math.round((sum + weight * (times[at] ?? 0)) * 1000) / 1000);
    }
  }

  #offer(band: Band, activity: Activity, now: number, ms: number): void {
    const onKept = (): void => this.#noteTrace(band, activity, now, ms);
    this.#tailSampler?.offer(activity, "outlier", ms, onKept, this.#quota);
  }

  #noteTrace(band: Band, activity: Activity, at: number, ms: number): void {
    const exemplar: Exemplar = { traceId: traceIdOf(activity), ms, at };
    band.exemplar = exemplar;
    if (ms >= (this.reading.slowest?.ms ?? 0)) this.reading.slowest = exemplar;
  }
}
