/** The trace of the event that a consumer is handling, which its sends, log entries and own spans continue. */
import type { Outlet } from "../../../mesh/edge/send/outlet.ts";
import { hasTrace, type Propagated, type TraceContext, traceIdOf } from "../../../mesh/telemetry/context.ts";
import { afterHop } from "../../../mesh/telemetry/journey.ts";
import {
  type Activity,
  canBeKept,
  type HandledMessage,
  linkTo,
  type Reported,
  type SpanLink,
  type Tracer,
} from "../../../mesh/telemetry/tracer.ts";
import { activeAuthorContext } from "./author-spans.ts";

const MAX_LINKS = 128;
/** Past this many, the sends of one event are a stream in their own right, and are sampled as one. */
const MAX_SENDS_IN_TRACE = 100;

export class EventTrace {
  activity: Activity | undefined;
  /** Called before an event's spans end, so that spans within them can end first. */
  beforeEnd: ((error: unknown, at: number | undefined) => void) | undefined;
  readonly #tracer: Tracer;
  /** Recorded events that led to no send. The next send is taken to be made from them, as in a join or a batch. */
  #absorbed: SpanLink[] | undefined;
  #sends = 0;
  /** While several messages are handled together: the activities that have not ended, in the messages' order. */
  #batch: Activity[] | undefined;
  /** In a batch, how many sends each output has had. Undefined once the author chooses which message is continued. */
  #sendsOn: Map<Outlet, number> | undefined;
  #reported: Propagated | undefined;

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** The trace that a send or a log entry belongs to now. */
  get context(): TraceContext | undefined {
    const cause = this.#cause;
    return hasTrace(cause) ? cause : undefined;
  }

  /** The message that a send continues now. */
  get message(): HandledMessage | undefined {
    const subject = this.activity?.subject;
    return typeof subject === "object" ? subject : undefined;
  }

  /** The handling of each message or tick of the current event that has not ended. */
  get unfinished(): readonly Activity[] {
    return this.#batch ?? (this.activity ? [this.activity] : []);
  }

  /** Calls `send` with the author's span and baggage that a binding has reported, since they are in another process. */
  within<T>(author: Propagated, send: () => T): T {
    this.#reported = author;
    try {
      return send();
    } finally {
      this.#reported = undefined;
    }
  }

  /** The author's own span and baggage, unless they belong to something else, such as a span around the whole loop. */
  get #cause(): Propagated | undefined {
    const { activity } = this;
    const own = this.#reported ?? activeAuthorContext();
    if (!own || !activity) return own ?? activity;
    if (hasTrace(own) && traceIdOf(own) === traceIdOf(activity))
      return { ...own, tracestate: own.tracestate ?? activity.tracestate };
    const { traceparent, tracestate, baggage = own.baggage } = activity;
    return { traceparent, tracestate, baggage };
  }

  begin(activity: Activity): void {
    this.activity = activity;
    this.#sends = 0;
  }

  /** Adds a message that is handled together with the current one. Each output's nth send continues the nth. */
  add(activity: Activity): void {
    if (!this.#batch) [this.#batch, this.#sendsOn] = [this.activity ? [this.activity] : [], new Map()];
    this.#batch.push(activity);
  }

  /** Has the following sends of this event continue one message of its batch, or only the author's own span. */
  select(activity: Activity | undefined): void {
    this.#batch ??= this.activity ? [this.activity] : [];
    this.#sendsOn = undefined;
    this.#switchTo(activity);
  }

  /** Ends the span of one message, while the rest of its batch goes on. */
  endOne(activity: Activity | undefined): void {
    const index = activity ? (this.#batch?.indexOf(activity) ?? -1) : -1;
    for (const ended of (index >= 0 && this.#batch?.splice(index, 1)) || []) this.#tracer.end(ended);
  }

  #switchTo(activity: Activity | undefined): void {
    if (activity !== this.activity) [this.activity, this.#sends] = [activity, 0];
  }

  beginSend(outlet: Outlet, bytes: number, reported?: Reported): Activity {
    if (this.#batch && this.#sendsOn) {
      const count = this.#sendsOn.get(outlet) ?? 0;
      this.#sendsOn.set(outlet, count + 1);
      this.#switchTo(this.#batch[count] ?? this.#batch.at(-1));
    }
    const { activity } = this;
    const links = this.#absorbed;
    this.#absorbed = undefined;
    if (++this.#sends <= MAX_SENDS_IN_TRACE || !activity || !(activity.span || canBeKept(activity)))
      return this.#tracer.beginSend(outlet, bytes, this.#cause, links, activity, reported);
    const toEvent = activity.span && [linkTo(activity)];
    return this.#tracer.beginSend(
      outlet,
      bytes,
      { baggage: this.#cause?.baggage },
      toEvent,
      undefined,
      reported,
    );
  }

  /** `at` is when the consumer finished, if that was not now. */
  end(error?: unknown, at?: number): void {
    this.beforeEnd?.(error, at);
    const { activity } = this;
    this.activity = undefined;
    if (this.#batch) {
      const end = at ?? this.#tracer.clock.now();
      for (const member of this.#batch) this.#tracer.end(member, error, end);
      this.#batch = this.#sendsOn = undefined;
    } else if (activity) this.#endSingle(activity, error, at);
  }

  #endSingle(activity: Activity, error: unknown, at: number | undefined): void {
    const isTick = typeof activity.subject !== "object";
    // A tick that led to nothing would only crowd out the traces that tell something.
    if (isTick && this.#sends === 0 && !activity.continued && error === undefined) return;
    this.#tracer.end(activity, error, at);
    if (isTick || this.#sends > 0 || !activity.span) return;
    this.#absorbed ??= [];
    if (this.#absorbed.push(linkTo(activity)) > MAX_LINKS) this.#absorbed.shift();
  }
}

/** The journey of what a message's handler sends at this time. */
export function journeyAfter(message: HandledMessage, endedAt: number): string | undefined {
  const { input, journey, sentAt, arrivedAt, takenAt } = message;
  return input.edge && afterHop(journey, { edge: input.edge, sentAt, arrivedAt, takenAt, endedAt });
}
