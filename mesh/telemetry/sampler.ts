/** Decides which traces are sampled. The decision is made where a trace begins, and travels with it. */
import { TokenBucket } from "../system/token-bucket.ts";

/** By default a process begins at most this many sampled traces a second, after a first burst. */
const TRACES_PER_SECOND = 100;
const BURST = 200;

/**
 * `parent` is the decision that came with the message, if there is one. `now` is in milliseconds. `isExtra` marks work
 * that makes a trace larger than its graph: a hop on a cycle, or one of many sends in one event.
 */
export type Sampler = (
  traceId: string,
  parent: boolean | undefined,
  now: number,
  isExtra?: boolean,
) => boolean;

type Variables = Record<string, string | undefined>;

export function samplerFor(env: Variables): Sampler {
  const bucket = new TokenBucket(TRACES_PER_SECOND, BURST);
  const rateLimited: Sampler = (_, parent, now, isExtra) => {
    // The rate is there to bound the spans, so a trace that has many times the usual counts many times.
    if (parent && isExtra) bucket.charge(now);
    return parent ?? bucket.take(now);
  };
  return explicitSampler(env) ?? rateLimited;
}

/** The sampler that the variables ask for. With none, slow and failed messages are also traced after the event. */
export function explicitSampler(env: Variables): Sampler | undefined {
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true") return () => false;
  const name = env.OTEL_TRACES_SAMPLER?.trim().toLowerCase() ?? "";
  const given = Number(env.OTEL_TRACES_SAMPLER_ARG || Number.NaN);
  const shares = new Map([
    ["always_on", 1],
    ["always_off", 0],
    ["traceidratio", given >= 0 && given <= 1 ? given : 1],
  ]);
  const share = shares.get(name.replace(/^parentbased_/, ""));
  if (share === undefined) return undefined;
  const byId = (traceId: string): boolean => Number.parseInt(traceId.slice(-8), 16) < share * 2 ** 32;
  return name.startsWith("parentbased_") ? (traceId, parent) => parent ?? byId(traceId) : byId;
}
