/** Times every message that an input's consumer finishes, and picks those whose traces should be kept. */
import type { Inlet } from "../../../mesh/edge/receive/inlet.ts";
import type { Readings } from "../../../mesh/protocol/readings.ts";
import { edgeId, firstEdgeOf, originOf } from "../../../mesh/telemetry/journey.ts";
import type { Activity, HandledMessage, MeteredInput } from "../../../mesh/telemetry/tracer.ts";
import { OutlierDetector } from "./outlier-detector.ts";
import { PathMeter } from "./path-meter.ts";
import type { TailSampler } from "./tail-sampler.ts";

/** A pause that is shorter than this may be the operating system's, or the garbage collector's. */
const SLOW_HANDLER_MS = 10;
/** Keeps the reports bounded. Only an input that hundreds of sources lead to comes near it. */
const MAX_PATHS = 256;

export interface MeterOptions {
  /** The most that a message may have taken since its source, when the consumer has finished with it. */
  budgetMs: number | undefined;
  /** Whether the consumer's results go to no other node, so that journeys end here. */
  isLast(): boolean;
  warn(text: string): void;
}

export class InputMeter implements MeteredInput {
  readonly subject: string;
  readonly spec: Inlet["spec"];
  readonly edge: string;
  readonly #options: MeterOptions;
  readonly #tailSampler: TailSampler | undefined;
  readonly #handlerTimes = new OutlierDetector(SLOW_HANDLER_MS);
  /** By the `edgeId` of the first hop. */
  readonly #paths = new Map<string, PathMeter>();
  readonly #handler = { calls: 0, totalMs: 0, maxMs: 0 };
  #overBudget = 0;
  #finishedAt = 0;

  constructor({ subject, spec }: Inlet, options: MeterOptions, tailSampler: TailSampler | undefined) {
    this.subject = subject;
    this.spec = spec;
    this.edge = edgeId(spec);
    this.#options = options;
    this.#tailSampler = tailSampler;
  }

  finished(activity: Activity, message: HandledMessage, now: number, error: unknown): void {
    const ageMs = Math.max(0, now - originOf(message.journey, message.sentAt));
    if (error !== undefined) {
      this.#tailSampler?.offer(activity, "failed", ageMs);
      return;
    }
    // The messages of a batch end together, and the first stands for all.
    if (now !== this.#finishedAt) {
      const handlerMs = Math.max(0, now - message.takenAt - message.waitedMs);
      const handler = this.#handler;
      handler.calls++;
      handler.totalMs += handlerMs;
      if (handlerMs > handler.maxMs) handler.maxMs = handlerMs;
      if (this.#tailSampler && this.#handlerTimes.add(handlerMs))
        this.#tailSampler.offer(activity, "slow handler", handlerMs);
    }
    this.#finishedAt = now;
    const { budgetMs, isLast } = this.#options;
    if (budgetMs !== undefined && ageMs > budgetMs) {
      this.#overBudget++;
      this.#tailSampler?.offer(activity, "budget", ageMs);
    }
    if (isLast()) this.#pathOf(message)?.add(activity, message, now, ageMs);
  }

  get readings(): Pick<Readings["inputs"][string], "handler" | "overBudget" | "paths"> {
    const paths = [...this.#paths].map(([edge, path]) => [edge, path.reading]);
    return {
      handler: this.#handler,
      overBudget: this.#options.budgetMs === undefined ? undefined : this.#overBudget,
      paths: paths.length > 0 ? Object.fromEntries(paths) : undefined,
    };
  }

  #pathOf({ journey }: HandledMessage): PathMeter | undefined {
    const first = firstEdgeOf(journey) ?? this.edge;
    let path = this.#paths.get(first);
    if (!path && this.#paths.size < MAX_PATHS) {
      path = new PathMeter(this.edge, this.#tailSampler);
      this.#paths.set(first, path);
      if (this.#paths.size === MAX_PATHS)
        this.#options.warn(
          `Input "${this.spec.to.input}" is reached from ${MAX_PATHS} edges of sources. "latency" leaves out any more.`,
        );
    }
    return path;
  }
}
