/** Decides which traces are sampled. The decision is made where a trace begins, and travels with it. */
import { TokenBucket } from "../system/token-bucket.ts";

/** By default a process begins at most this many sampled traces a second, after a first burst. */
const TRACES_PER_SECOND = 100;
const BURST = 200;

/**
 * `parent` is the decision that came with the message, if there is one. `now` is in milliseconds. `onCycle` is whether
 * the message has come over an edge of a cycle.
 */
export type Sampler = (
  traceId: string,
  parent: boolean | undefined,
  now: number,
  onCycle?: boolean,
) => boolean;

type Variables = Record<string, string | undefined>;

export function samplerFor(env: Variables): Sampler {
  const bucket = new TokenBucket(TRACES_PER_SECOND, BURST);
  const rateLimited: Sampler = (_, parent, now, onCycle) => {
    // A trace on a cycle comes back many times, and would have that many times the spans if it counted only once.
    if (parent && onCycle) bucket.charge(now);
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
