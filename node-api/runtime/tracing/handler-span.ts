/** The handler's span as `trace.getActiveSpan()` returns it, so that an author can annotate it. Headrace ends it. */
import * as api from "@opentelemetry/api";
import type { Clock } from "../../../mesh/system/clock.ts";
import { markFailed } from "../../../mesh/telemetry/hop-spans.ts";
import type { Span } from "../../../mesh/telemetry/span.ts";
import { type Activity, linkTo, type SpanLink } from "../../../mesh/telemetry/tracer.ts";

export class HandlerSpan implements api.Span {
  readonly #activity: Activity;
  readonly #span: Span | undefined;
  readonly #clock: Clock;

  constructor(activity: Activity, clock: Clock) {
    this.#activity = activity;
    this.#span = activity.span;
    this.#clock = clock;
  }

  spanContext(): api.SpanContext {
    const { tracestate } = this.#activity;
    return {
      ...linkTo(this.#activity),
      traceFlags: this.#span ? api.TraceFlags.SAMPLED : api.TraceFlags.NONE,
      traceState: tracestate === undefined ? undefined : api.createTraceState(tracestate),
    };
  }

  isRecording(): boolean {
    return this.#span !== undefined;
  }

  setAttribute(key: string, value: api.AttributeValue): this {
    return this.setAttributes({ [key]: value });
  }

  setAttributes(attributes: api.Attributes): this {
    if (this.#span) Object.assign(this.#span.attributes, attributesOf(attributes));
    return this;
  }

  addEvent(name: string, details?: api.Attributes | api.TimeInput): this {
    const isTime = typeof details === "number" || details instanceof Date || Array.isArray(details);
    const event = { name, time: this.#clock.now(), attributes: attributesOf(isTime ? {} : details) };
    if (this.#span) this.#span.events = [...(this.#span.events ?? []), event];
    return this;
  }

  addLink(link: api.Link): this {
    return this.addLinks([link]);
  }

  addLinks(links: api.Link[]): this {
    if (this.#span) this.#span.links = [...(this.#span.links ?? []), ...linksOf(links)];
    return this;
  }

  setStatus({ code, message = "" }: api.SpanStatus): this {
    // As the specification says, OK is final and UNSET changes nothing.
    if (!this.#span || this.#span.ok || code === api.SpanStatusCode.UNSET) return this;
    this.#span.ok = code === api.SpanStatusCode.OK || undefined;
    this.#span.error = code === api.SpanStatusCode.ERROR ? message : undefined;
    return this;
  }

  updateName(name: string): this {
    if (this.#span) this.#span.name = name;
    return this;
  }

  recordException(exception: api.Exception): void {
    if (this.#span) markFailed(this.#span, exception, this.#clock.now());
  }

  end(): void {}
}

/** A link with malformed ids is left out, since the daemon would refuse all the spans that came with it. */
export function linksOf(links: api.Link[]): SpanLink[] {
  return links
    .filter(({ context }) => api.isSpanContextValid(context))
    .map(({ context, attributes }) => ({
      traceId: context.traceId.toLowerCase(),
      spanId: context.spanId.toLowerCase(),
      traceState: context.traceState?.serialize() || undefined,
      attributes: attributes && attributesOf(attributes),
    }));
}

/** What JSON cannot carry, such as NaN or a hole in a list, becomes text. */
export function attributesOf(attributes: api.Attributes = {}): Span["attributes"] {
  const plain = (value: unknown): string | number | boolean =>
    typeof value === "boolean" || Number.isFinite(value) ? (value as number | boolean) : String(value);
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(
    given.map(([key, value]) => [key, Array.isArray(value) ? value.map(plain) : plain(value)]),
  );
}
