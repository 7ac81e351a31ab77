/** The trace of the event that a consumer is handling, which its sends, log entries and own spans continue. */
import type { Outlet } from "../mesh/edge/outlet.ts";
import { type TraceContext, traceIdOf } from "../mesh/telemetry/context.ts";
import { type Activity, linkTo, type SpanLink, type Tracer } from "../mesh/telemetry/tracer.ts";
import { activeAuthorSpan } from "./author-spans.ts";

const MAX_LINKS = 128;
/** Past this many, the sends of one event are a stream in their own right, and are sampled as one. */
const MAX_SENDS_IN_TRACE = 100;

export class Work {
  activity: Activity | undefined;
  readonly #tracer: Tracer;
  /** Recorded events that led to no send. The next send is taken to be made from them, as in a join or a batch. */
  #absorbed: SpanLink[] | undefined;
  #sends = 0;

  constructor(tracer: Tracer) {
    this.#tracer = tracer;
  }

  /** The author's own span, unless it belongs to something else, such as one around the whole loop. */
  get context(): TraceContext | undefined {
    const { activity } = this;
    const own = activeAuthorSpan();
    if (!own || !activity) return own ?? activity;
    return traceIdOf(own) === traceIdOf(activity) ? { ...own, tracestate: activity.tracestate } : activity;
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
      return this.#tracer.beginSend(outlet, bytes, this.context, links);
    return this.#tracer.beginSend(outlet, bytes, undefined, [linkTo(activity)]);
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
