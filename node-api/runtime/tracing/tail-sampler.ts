/**
 * Keeps the traces that turn out to matter, although they were not sampled. Whichever process notices asks all the
 * others of its dataflow, and each makes its part of the trace from its ring.
 */
import type { Link } from "../../../mesh/nats/link.ts";
import type { Setup } from "../../../mesh/protocol/node.ts";
import { subjects } from "../../../mesh/protocol/subjects.ts";
import { TokenBucket } from "../../../mesh/system/token-bucket.ts";
import { traceIdOf } from "../../../mesh/telemetry/context.ts";
import {
  formatKeepRequest,
  type KeepReason,
  type KeepRequest,
  parseKeepRequest,
} from "../../../mesh/telemetry/keep-request.ts";
import type { Span } from "../../../mesh/telemetry/span.ts";
import { TimingRing } from "../../../mesh/telemetry/timing-ring.ts";
import { type Activity, canBeKept } from "../../../mesh/telemetry/tracer.ts";

/** Each quota of a node allows this many traces a second, for all of its replicas together. */
const TRACES_PER_SECOND = 5;
const BURST = 50;

interface Candidate {
  activity: Activity;
  reason: KeepReason;
  /** How slow it was. Of those that wait for the quota, only the slowest is kept. */
  ms: number;
  onKept: (() => void) | undefined;
}

/** Each kind of reason has its own, so that the many messages behind a stall cannot crowd out the one that caused it. */
export interface Quota {
  bucket: TokenBucket;
  waiting: Candidate | undefined;
}

export class TailSampler {
  readonly ring: TimingRing;
  readonly #link: Link;
  readonly #subject: string;
  readonly #perSecond: number;
  readonly #quotas: Quota[] = [];
  readonly #quotaFor: Record<KeepReason, Quota>;

  constructor({ dataflow, node, replica }: Setup, link: Link, record: (span: Span) => void) {
    this.ring = new TimingRing(replica, record);
    this.#link = link;
    this.#subject = subjects.keepTrace(dataflow.id);
    this.#perSecond = TRACES_PER_SECOND / node.replicas;
    const burst = Math.ceil(BURST / node.replicas);
    const late = this.newQuota(burst);
    this.#quotaFor = {
      failed: this.newQuota(burst),
      "slow handler": this.newQuota(burst),
      outlier: late,
      deadline: late,
      budget: late,
      joined: late,
    };
    link.subscribe(this.#subject, (_, bytes) => {
      const request = parseKeepRequest(bytes);
      if (request) this.ring.keep(request.traceId, request.reason);
    });
  }

  newQuota(burst: number): Quota {
    const quota = { bucket: new TokenBucket(this.#perSecond, burst), waiting: undefined };
    this.#quotas.push(quota);
    return quota;
  }

  /** Keeps the trace of some work, if the quota allows. `onKept` is also called if it is kept already. */
  offer(
    activity: Activity,
    reason: KeepReason,
    ms: number,
    onKept?: () => void,
    quota = this.#quotaFor[reason],
  ): void {
    if (!canBeKept(activity)) return;
    const { waiting, bucket } = quota;
    const candidate = { activity, reason, ms, onKept };
    if (this.ring.isKept(activity)) onKept?.();
    else if (waiting) quota.waiting = waiting.ms >= ms ? waiting : candidate;
    else if (bucket.take(performance.now())) this.#grant(candidate);
    else {
      quota.waiting = candidate;
      setTimeout(() => this.#release(quota), 1000 / this.#perSecond).unref();
    }
  }

  /** Keeps a trace, with no quota. */
  keep(request: KeepRequest): void {
    this.#link.publish(this.#subject, "", formatKeepRequest(request));
    this.#link.flush();
    this.ring.keep(request.traceId, request.reason);
  }

  /** For a process that is ending: keeps the candidates that wait. */
  flush(): void {
    for (const quota of this.#quotas) this.#release(quota);
  }

  #release(quota: Quota): void {
    const { waiting } = quota;
    if (!waiting) return;
    quota.waiting = undefined;
    quota.bucket.take(performance.now());
    this.#grant(waiting);
  }

  #grant({ activity, reason, onKept }: Candidate): void {
    this.keep({ traceId: traceIdOf(activity), reason });
    onKept?.();
  }
}
