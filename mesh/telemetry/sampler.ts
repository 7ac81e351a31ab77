/** Decides which traces are sampled. The decision is made where a trace begins, and travels with it. */
import { TokenBucket } from "../system/token-bucket.ts";

/** By default a process begins at most this many sampled traces a second, after a first burst. */
const TRACES_PER_SECOND = 100;
const BURST = 200;

/**
 * `parent` is the decision that came with the message, if there is one. `now` is in milliseconds. `isExtra` marks work
 * that makes a trace larger than its graph: a hop on a cycle, or one of many sends in one event.
 */
type Decide = (traceId: string, parent: boolean | undefined, now: number, isExtra?: boolean) => boolean;

/** A sampler's decisions in a form that a program in another language can apply itself. */
export interface SamplingRule {
  /** The share of trace ids that are sampled. */
  share: number;
  /** Whether a decision that came with the message holds. */
  followsParent: boolean;
  /** How many more traces may begin as sampled ones now. */
  allowance: number;
  /** How many have counted towards the allowance so far. */
  sampled: number;
}

export type Sampler = Decide & { rule(now: number): SamplingRule };

type Variables = Record<string, string | undefined>;

export function samplerFor(env: Variables): Sampler {
  const bucket = new TokenBucket(TRACES_PER_SECOND, BURST);
  let sampled = 0;
  const rateLimited: Decide = (_, parent, now, isExtra) => {
    // The rate is there to bound the spans, so a trace that has many times the usual counts many times.
    if (parent && isExtra) bucket.charge(now);
    if (parent !== undefined) return parent;
    if (!bucket.take(now)) return false;
    sampled++;
    return true;
  };
  const rule = (now: number) => ({
    share: 1,
    followsParent: true,
    allowance: bucket.available(now),
    sampled,
  });
  return explicitSampler(env) ?? Object.assign(rateLimited, { rule });
}

/** The sampler that the variables ask for. With none, slow and failed messages are also traced after the event. */
export function explicitSampler(env: Variables): Sampler | undefined {
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true") return byShare(0, false);
  const name = env.OTEL_TRACES_SAMPLER?.trim().toLowerCase() ?? "";
  const given = Number(env.OTEL_TRACES_SAMPLER_ARG || Number.NaN);
  const shares = new Map([
    ["always_on", 1],
    ["always_off", 0],
    ["traceidratio", given >= 0 && given <= 1 ? given : 1],
  ]);
  const share = shares.get(name.replace(/^parentbased_/, ""));
  return share === undefined ? undefined : byShare(share, name.startsWith("parentbased_"));
}

function byShare(share: number, followsParent: boolean): Sampler {
  const byId = (traceId: string): boolean =>
    share > 0 && Number.parseInt(traceId.slice(-8), 16) < share * 2 ** 32;
  const decide: Decide = (traceId, parent) => (followsParent ? parent : undefined) ?? byId(traceId);
  const rule = () => ({ share, followsParent, allowance: Number.MAX_SAFE_INTEGER, sampled: 0 });
  return Object.assign(decide, { rule });
}
