/**
 * Makes the spans of each hop, and the trace context that links one hop to the next.
 *
 * Spans are plain records that the daemon exports. A node therefore never loads the OpenTelemetry SDK or
 * waits for a collector, and can hand over its last spans even while it crashes.
 */
import { messageOf } from "../../graph/errors.ts";
import type { Clock } from "../clock.ts";
import type { Delivery, Inlet } from "../edge/inlet.ts";
import type { Outlet } from "../edge/outlet.ts";
import { formatTraceparent, isSampled, randomId, spanIdOf, type TraceContext, traceIdOf } from "./context.ts";
import type { Sampler } from "./sampler.ts";
import type { Span } from "./span.ts";

/** A piece of work. It has a span only if its trace is recorded. */
export interface Activity extends TraceContext {
  span: Span | undefined;
}

export class Tracer {
  readonly #clock: Clock;
  readonly #sample: Sampler;
  readonly #record: (span: Span) => void;

  constructor(clock: Clock, sample: Sampler, record: (span: Span) => void) {
    this.#clock = clock;
    this.#sample = sample;
    this.#record = record;
  }

  beginSend(parent: TraceContext | undefined, outlet: Outlet, bytes: number): Activity {
    const activity = this.#begin(parent, "producer");
    if (activity.span) describe(activity.span, "send", outlet.name, outlet.subject, bytes);
    return activity;
  }

  beginProcess(inlet: Inlet, { message }: Delivery): Activity {
    const activity = this.#begin(message.envelope, "consumer");
    const { from, to } = inlet.wiring;
    if (activity.span) {
      describe(activity.span, "process", `${from.node}/${from.output}`, inlet.subject, message.body.length);
      activity.span.attributes["headrace.input"] = `${to.node}/${to.input}`;
      activity.span.attributes["headrace.seq"] = message.seq;
    }
    return activity;
  }

  end({ span }: Activity, error?: unknown): void {
    if (!span) return;
    span.end = Math.max(span.start, this.#clock.now());
    if (error !== undefined) span.error = messageOf(error);
    this.#record(span);
  }

  #begin(parent: TraceContext | undefined, kind: Span["kind"]): Activity {
    const traceId = parent ? traceIdOf(parent) : randomId(32);
    const recorded = parent && isSampled(parent);
    const start = this.#clock.now();
    const sampled = this.#sample(traceId, recorded, start);
    const tracestate = parent?.tracestate;
    if (parent && !sampled && !recorded)
      return { traceparent: parent.traceparent, tracestate, span: undefined };

    const spanId = randomId(16);
    const parentId = parent && recorded ? spanIdOf(parent) : undefined;
    const span = sampled
      ? { traceId, spanId, parentId, name: "", kind, start, end: start, attributes: {} }
      : undefined;
    return { traceparent: formatTraceparent(traceId, spanId, sampled), tracestate, span };
  }
}

/** Follows OpenTelemetry's messaging conventions. */
function describe(
  span: Span,
  operation: "send" | "process",
  output: string,
  subject: string,
  bytes: number,
): void {
  span.name = `${operation} ${output}`;
  span.attributes = {
    "messaging.system": "nats",
    "messaging.operation.name": operation,
    "messaging.operation.type": operation,
    "messaging.destination.name": subject,
    "messaging.destination.template": output,
    "messaging.message.body.size": bytes,
  };
}
