/** The trace of the event that a consumer is handling, which its sends, log entries and own spans continue. */
import { type TraceContext, traceIdOf } from "../mesh/telemetry/context.ts";
import { type Activity, linkTo, type SpanLink, type Tracer } from "../mesh/telemetry/tracer.ts";
import { activeAuthorSpan } from "./author-spans.ts";

const MAX_LINKS = 128;

export class Work {
  activity: Activity | undefined;
  readonly #tracer: Tracer;
  /** Recorded events that led to no send. The next send is taken to be made from them, as in a join or a batch. */
  #absorbed: SpanLink[] | undefined;
  #sent = false;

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
    this.#sent = false;
  }

  /** For a send: returns the events that it links to. */
  takeLinks(): SpanLink[] | undefined {
    const links = this.#absorbed;
    this.#absorbed = undefined;
    this.#sent = true;
    return links;
  }

  end(error?: unknown): void {
    const { activity } = this;
    this.activity = undefined;
    if (!activity?.span) return;
    const isTick = activity.span.kind === "internal";
    // A tick that led to nothing would only crowd out the traces that tell something.
    if (isTick && !this.#sent && !activity.continued && error === undefined) return;
    this.#tracer.end(activity, error);
    if (isTick || this.#sent) return;
    this.#absorbed ??= [];
    if (this.#absorbed.push(linkTo(activity)) > MAX_LINKS) this.#absorbed.shift();
  }
}
