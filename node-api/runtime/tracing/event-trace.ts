/** The trace of the event that a consumer is handling, which its sends, log entries and own spans continue. */
import type { Outlet } from "../../../mesh/edge/send/outlet.ts";
import { hasTrace, type Propagated, type TraceContext, traceIdOf } from "../../../mesh/telemetry/context.ts";
import { type Activity, linkTo, type SpanLink, type Tracer } from "../../../mesh/telemetry/tracer.ts";
import { activeAuthorContext } from "./author-spans.ts";

const MAX_LINKS = 128;
/** Past this many, the sends of one event are a stream in their own right, and are sampled as one. */
const MAX_SENDS_IN_TRACE = 100;

export class EventTrace {
  activity: Activity | undefined;
  readonly #tracer: Tracer;
  /** Recorded events that led to no send. The next send is taken to be made from them, as in a join or a batch. */
  #absorbed: SpanLink[] | undefined;
  #sends = 0;
  #reported: Propagated | undefined;

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** The trace that a send or a log entry belongs to now. */
  get context(): TraceContext | undefined {
    const cause = this.#cause;
    return hasTrace(cause) ? cause : undefined;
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

  beginSend(outlet: Outlet, bytes: number): Activity {
    const { activity } = this;
    const links = this.#absorbed;
    this.#absorbed = undefined;
    if (++this.#sends <= MAX_SENDS_IN_TRACE || !activity?.span)
      return this.#tracer.beginSend(outlet, bytes, this.#cause, links);
    return this.#tracer.beginSend(outlet, bytes, { baggage: this.#cause?.baggage }, [linkTo(activity)]);
  }

  end(error?: unknown): void {
    const { activity } = this;
    this.activity = undefined;
    if (!activity?.span) return;
    const isTick = activity.span.kind === "internal";
    // A tick that led to nothing would only crowd out the traces that tell something.
    if (isTick && this.#sends === 0 && !activity.continued && error === undefined) return;
    this.#tracer.end(activity, error);
    if (isTick || this.#sends > 0) return;
    this.#absorbed ??= [];
    if (this.#absorbed.push(linkTo(activity)) > MAX_LINKS) this.#absorbed.shift();
  }
}
