/**
 * Records the work on each message, and makes the trace context that links one hop to the next.
 *
 * Work in a sampled trace becomes spans: plain records that the daemon exports. A node therefore never waits for a
 * collector, and can hand over its last spans even while it crashes. Other work leaves only its times, in a ring.
 */
import type { Clock } from "../system/clock.ts";
import {
  afterLoopHop,
  formatTraceparent,
  hasTrace,
  isSampled,
  isUndecided,
  newTraceparent,
  newUndecidedTraceparent,
  type Propagated,
  randomId,
  spanIdOf,
  type TraceContext,
  traceIdOf,
} from "./context.ts";
import {
  arrivalSpans,
  creditSpan,
  endSpan,
  processSpan,
  type SpanPlace,
  sendSpan,
  spanAt,
  type TakenMessage,
  type TracedInput,
  type TracedOutput,
} from "./hop-spans.ts";
import type { KeepRequest } from "./keep-request.ts";
import type { Sampler } from "./sampler.ts";
import type { Span } from "./span.ts";
import { HOP_PARTS, type TimingRing } from "./timing-ring.ts";

/** The sends of one event past this many count towards the rate of sampled traces. */
const USUAL_SENDS = 10;

/** A piece of work. It has a span only if its trace is sampled. */
export interface Activity extends TraceContext {
  span: Span | undefined;
  /** Something was done under it. */
  continued: boolean;
  start: number;
  /** Whether its times go to the ring. */
  timed: boolean;
  /** Its number in the ring. For a send, that of the work in which it is made. */
  serial: number;
  /** How many sends, or other pieces of work, go on from it. */
  followers: number;
  /** What it handles: a message, or the tick of the input with this name. */
  subject: HandledMessage | string | undefined;
}

export interface HandledMessage extends TakenMessage {
  input: MeteredInput;
  /** The replica that sent it. */
  producer: number;
  journey: string | undefined;
  /** The context that it came with, if its trace has ended here and its handling begins another. */
  endedTrace: TraceContext | undefined;
  /** For how long its handler has waited for credit. */
  waitedMs: number;
}

export interface MeteredInput extends TracedInput {
  readonly spec: TracedInput["spec"] & { cyclic: boolean };
  /** Its `edgeId`. Without one, what its messages cause begins a journey of its own. */
  readonly edge?: string;
  /** Called when the node has finished with a message, before that is recorded. */
  finished?(activity: Activity, message: HandledMessage, now: number, error: unknown): void;
}

/** The time and the context that a program in another language has given a piece of work by itself. */
export interface Reported {
  at: number;
  traceparent: string;
}

export type SpanLink = NonNullable<Span["links"]>[number];

interface TracedDelivery {
  message: { seq: number; body: Uint8Array; envelope: TraceContext & { sentAt: number; journey?: string } };
  arrivedAt: number;
  origin: { replica: number };
}

/** What can keep a trace that was not sampled. */
interface Tail {
  readonly ring: TimingRing;
  keep(request: KeepRequest): void;
}

export class Tracer {
  readonly clock: Clock;
  readonly sample: Sampler;
  readonly record: (span: Span) => void;
  readonly #tail: Tail | undefined;
  #serial = 0;

  /** Without a `tail`, a trace that is not sampled at its start can never be kept. */
  constructor(clock: Clock, sample: Sampler, record: (span: Span) => void, tail?: Tail) {
    this.clock = clock;
    this.sample = sample;
    this.record = record;
    this.#tail = tail;
  }

  /** `links` are the other recorded events that the message was made from. `under` is the work that sends it. */
  beginSend(
    output: TracedOutput,
    bytes: number,
    parent?: Propagated,
    links?: SpanLink[],
    under?: Activity,
    reported?: Reported,
  ): Activity {
    const isJoin = links && hasTrace(parent) && !isSampled(parent);
    const cause = isJoin ? this.#causeOfJoin(parent, under) : parent;
    const isExtra = (under?.followers ?? 0) >= USUAL_SENDS;
    const activity = reported
      ? this.#adopt(cause, isJoin ? this.#keptSend(reported, cause, output) : reported, isExtra)
      : this.#begin(cause, this.clock.now(), isExtra);
    const follows = activity.span
      ? activity.span.parentId !== undefined && (isJoin || activity.span.parentId === under?.span?.spanId)
      : under?.timed === true && (cause === under || traceIdOf(activity) === traceIdOf(under));
    if (under && follows) under.followers++;
    activity.serial = under && follows ? under.serial : 0;
    if (activity.span) {
      const assembly = { awaits: 0, awaited: follows === true };
      activity.span = { ...sendSpan(placeOf(activity.span), output, bytes, activity.start), links, assembly };
    }
    return activity;
  }

  /** `sentAt` is 0 if the message was never sent. `at` is when the send ended, if that was not now. */
  endSend(
    activity: Activity,
    output: TracedOutput,
    bytes: number,
    { sentAt, readers = 0 }: { sentAt: number; readers?: number },
    at?: number,
  ): void {
    const { span, timed, start, serial } = activity;
    if (timed) this.#tail?.ring.addSend(activity, output, start, sentAt || start, serial, readers, bytes);
    if (!span) return;
    if (sentAt > 0) this.record(creditSpan(span, output, sentAt));
    this.record(endSpan(span, at ?? this.clock.now(), readers, sentAt > 0 ? undefined : "it was not sent"));
  }

  /** `now` is when the message is handed to the node. */
  beginProcess(
    input: MeteredInput,
    { message, arrivedAt, origin }: TracedDelivery,
    now: number,
    reported?: Reported,
  ): Activity {
    const { envelope } = message;
    const cause = input.spec.cyclic ? afterLoopHop(envelope) : envelope;
    const continues = hasTrace(cause);
    const activity = reported
      ? this.#adopt(cause, reported, input.spec.cyclic)
      : this.#begin(cause, now, input.spec.cyclic);
    const handled: HandledMessage = {
      input,
      seq: message.seq,
      bytes: message.body.length,
      sentAt: envelope.sentAt,
      arrivedAt,
      takenAt: now,
      producer: origin.replica,
      journey: continues ? envelope.journey : undefined,
      endedTrace: continues ? undefined : envelope,
      waitedMs: 0,
    };
    activity.subject = handled;
    if (activity.span || !continues) this.#recordArrival(activity, handled, envelope);
    return activity;
  }

  /** A timer's tick begins a trace. */
  beginTick(input: string): Activity {
    const activity = this.#begin(undefined, this.clock.now());
    activity.subject = input;
    if (activity.span) activity.span.name = `tick ${input}`;
    return activity;
  }

  /**
   * Work that is not the handling of one event, such as a step of a workflow. It is `awaited` if it was counted among
   * its parent's `followers`. The ring cannot hold it, so a trace that it begins is decided at once.
   */
  beginWork(
    name: string,
    parent: Propagated | undefined,
    attributes: Span["attributes"],
    awaited = false,
  ): Activity {
    const activity = this.#begin(parent, this.clock.now(), false, newTraceparent);
    if (activity.span) Object.assign(activity.span, { name, attributes, assembly: { awaits: 0, awaited } });
    activity.timed = false;
    return activity;
  }

  /** Work that something outside Headrace has asked for, such as a webhook's caller. */
  beginRemoteWork(name: string, caller: Propagated, attributes: Span["attributes"]): Activity {
    const activity = this.beginWork(name, caller, attributes);
    if (activity.span?.parentId) activity.span.remoteParent = true;
    return activity;
  }

  end(activity: Activity, error?: unknown, at = this.clock.now()): void {
    const { span, subject, timed, start, serial, followers } = activity;
    if (typeof subject === "object") {
      subject.input.finished?.(activity, subject, at, error);
      const part = subject.endedTrace ? HOP_PARTS.handling : HOP_PARTS.whole;
      if (timed)
        this.#tail?.ring.addHop(activity, part, subject.input, subject, at, serial, followers, error);
    } else if (subject !== undefined && timed)
      this.#tail?.ring.addTick(activity, subject, start, at, serial, followers);
    if (span) this.record(endSpan(span, at, followers, error));
  }

  /** The result of a join or a batch is worth a trace even if the last of its inputs was not sampled. */
  #causeOfJoin(last: TraceContext, under: Activity | undefined): Propagated {
    if (!this.#tail || !under || !canBeKept(under)) return { baggage: last.baggage };
    const traceId = traceIdOf(under);
    if (!this.sample(traceId, undefined, this.clock.now())) return last;
    this.#tail.keep({ traceId, reason: "joined" });
    const traceparent = formatTraceparent(traceId, this.#tail.ring.spanIdOf(traceId, under.serial), true);
    return { traceparent, tracestate: last.tracestate, baggage: last.baggage };
  }

  /** A join's result has left unsampled, so its span gets the id by which its consumers will know it if it is kept. */
  #keptSend(sent: Reported, cause: Propagated | undefined, output: TracedOutput): Reported {
    if (!this.#tail || !hasTrace(cause) || !isSampled(cause) || isSampled(sent)) return sent;
    const traceId = traceIdOf(cause);
    const traceparent = formatTraceparent(traceId, this.#tail.ring.sendIdOf(traceId, output, sent.at), true);
    return { at: sent.at, traceparent };
  }

  /** Like `#begin`, for work whose context is decided already. */
  #adopt(given: Propagated | undefined, reported: Reported, isExtra: boolean): Activity {
    const { at, traceparent } = reported;
    const isSame =
      hasTrace(given) && (given.traceparent === traceparent || traceIdOf(given) === traceIdOf(reported));
    const parent = isSame ? given : undefined;
    const activity = this.#newActivity(traceparent, parent, given, at);
    const recorded = parent && isSampled(parent);
    if (isSampled(reported)) {
      const [traceId, parentId] = [traceIdOf(reported), parent && recorded ? spanIdOf(parent) : undefined];
      // The answer is known, but the trace counts towards the rate.
      this.sample(traceId, recorded, at, isExtra);
      const place = { traceId, spanId: spanIdOf(reported), parentId, traceState: activity.tracestate };
      activity.span = spanAt(place, "", at);
    } else activity.timed = this.#tail !== undefined && !recorded;
    return activity;
  }

  #newActivity(
    traceparent: string,
    parent: TraceContext | undefined,
    given: Propagated | undefined,
    start: number,
  ): Activity {
    return {
      traceparent,
      tracestate: parent?.tracestate,
      baggage: given?.baggage,
      span: undefined,
      continued: false,
      start,
      timed: false,
      serial: ++this.#serial,
      followers: 0,
      subject: undefined,
    };
  }

  /** These spans are recorded at once, so that a handler which never returns still shows where the message got to. */
  #recordArrival(activity: Activity, message: HandledMessage, sent: TraceContext): void {
    const { input, endedTrace } = message;
    let parentId: string | undefined;
    if (isSampled(sent)) {
      const [traceId, traceState] = [traceIdOf(sent), activity.tracestate];
      const place = { traceId, traceState, spanId: randomId(16), parentId: spanIdOf(sent) };
      for (const span of arrivalSpans(place, input, message, !endedTrace)) this.record(span);
      if (!endedTrace) parentId = place.spanId;
    } else if (endedTrace) {
      this.#tail?.ring.addHop(sent, HOP_PARTS.arrival, input, message, message.takenAt, 0, 0, undefined);
    }
    if (!activity.span) return;
    activity.span = processSpan({ ...placeOf(activity.span), parentId }, input, message);
    if (endedTrace && isSampled(endedTrace)) activity.span.links = [linkTo(endedTrace)];
  }

  /** Its span, if it has one, still lacks a name. */
  #begin(
    given: Propagated | undefined,
    start: number,
    isExtra = false,
    newTrace = this.#tail ? newUndecidedTraceparent : newTraceparent,
  ): Activity {
    const parent = hasTrace(given) ? given : undefined;
    const activity = this.#newActivity(parent?.traceparent ?? newTrace(), parent, given, start);
    const recorded = parent && isSampled(parent);
    // The default sampler has no use for the id, and cutting that out would be much of the cost here.
    const sampled = this.sample(this.#tail ? "" : traceIdOf(activity), recorded, start, isExtra);
    if (sampled || recorded) {
      const traceId = traceIdOf(activity);
      const [spanId, parentId] = [randomId(16), parent && recorded ? spanIdOf(parent) : undefined];
      activity.traceparent = formatTraceparent(traceId, spanId, sampled);
      if (sampled)
        activity.span = spanAt({ traceId, spanId, parentId, traceState: activity.tracestate }, "", start);
    } else activity.timed = this.#tail !== undefined;
    return activity;
  }
}

/** Whether the work was not sampled, and its trace may still be asked for. */
export function canBeKept(activity: Activity): boolean {
  return activity.timed && isUndecided(activity);
}

export function linkTo(context: TraceContext): SpanLink {
  return { traceId: traceIdOf(context), spanId: spanIdOf(context) };
}

function placeOf({ traceId, spanId, parentId, traceState }: Span): SpanPlace {
  return { traceId, spanId, parentId, traceState };
}
