/** Decides which traces are recorded. The decision is made where a trace begins, and travels with it. */

/** By default a process begins at most this many recorded traces a second, after a first burst. */
const TRACES_PER_SECOND = 100;
const BURST = 200;

/** `parent` is the decision that came with the message, if there is one. `now` is in milliseconds. */
export type Sampler = (traceId: string, parent: boolean | undefined, now: number) => boolean;

export function samplerFor(env: Record<string, string | undefined>): Sampler {
  if (env.OTEL_SDK_DISABLED?.toLowerCase() === "true") return () => false;
  const name = env.OTEL_TRACES_SAMPLER?.trim().toLowerCase() ?? "";
  const given = Number(env.OTEL_TRACES_SAMPLER_ARG || Number.NaN);
  const shares = new Map([
    ["always_on", 1],
    ["always_off", 0],
    ["traceidratio", given >= 0 && given <= 1 ? given : 1],
  ]);
  const share = shares.get(name.replace(/^parentbased_/, ""));
  if (share === undefined) return rateLimited();
  const byId = (traceId: string): boolean => Number.parseInt(traceId.slice(-8), 16) < share * 2 ** 32;
  return name.startsWith("parentbased_") ? (traceId, parent) => parent ?? byId(traceId) : byId;
}

function rateLimited(): Sampler {
  let allowance = BURST;
  let last: number | undefined;
  return (_, parent, now) => {
    if (parent !== undefined) return parent;
    allowance = Math.min(BURST, allowance + (Math.max(0, now - (last ?? now)) * TRACES_PER_SECOND) / 1000);
    last = now;
    if (allowance < 1) return false;
    allowance--;
    return true;
  };
}
