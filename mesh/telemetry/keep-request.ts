/** The request to keep a trace that was not sampled. It is checked by hand, so that a node need not load zod. */

const REASONS = ["failed", "slow handler", "outlier", "deadline", "budget", "joined"] as const;
export type KeepReason = (typeof REASONS)[number];

export interface KeepRequest {
  traceId: string;
  reason: KeepReason;
}

export function formatKeepRequest({ traceId, reason }: KeepRequest): Buffer {
  return Buffer.from(`${traceId} ${reason}`);
}

/** Undefined if it is malformed. */
export function parseKeepRequest(bytes: Buffer): KeepRequest | undefined {
  const [, traceId, text] = /^([0-9a-f]{32}) (.*)$/.exec(bytes.toString("latin1", 0, 100)) ?? [];
  const reason = REASONS.find((known) => known === text);
  return traceId && reason ? { traceId, reason } : undefined;
}
