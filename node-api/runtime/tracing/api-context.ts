/** Converts between Headrace's trace context, which is header text, and the `Context` of `@opentelemetry/api`. */
import { createRequire } from "node:module";
import * as api from "@opentelemetry/api";
import type * as core from "@opentelemetry/core";
import { formatTraceparent, type Propagated } from "../../../mesh/telemetry/context.ts";
import { validBaggage, validTracestate } from "../../../mesh/telemetry/headers.ts";
import { propagatorsOf } from "../../../mesh/telemetry/variables.ts";

type Propagators = Record<"baggage" | "configured", api.TextMapPropagator>;
let loaded: Propagators | undefined;

/** Loading them takes time, so a node that neither propagates nor meets baggage never does. */
function propagators(): Propagators {
  if (loaded) return loaded;
  const { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator }: typeof core = createRequire(
    import.meta.url,
  )("@opentelemetry/core");
  const known = { tracecontext: new W3CTraceContextPropagator(), baggage: new W3CBaggagePropagator() };
  const chosen = propagatorsOf(process.env).map((name) => known[name]);
  loaded = { baggage: known.baggage, configured: new CompositePropagator({ propagators: chosen }) };
  return loaded;
}

/** What `propagation.inject` and `propagation.extract` use: the formats that `OTEL_PROPAGATORS` names. */
export const propagator: api.TextMapPropagator = {
  inject: (...args) => propagators().configured.inject(...args),
  extract: (...args) => propagators().configured.extract(...args),
  fields: () => propagators().configured.fields(),
};

/** The baggage header that each `Baggage` stands for, so that one which is only passed on stays as it came. */
const headers = new WeakMap<api.Baggage, string | undefined>();

export function withBaggage(context: api.Context, baggage: string | undefined): api.Context {
  if (baggage === undefined) return context;
  const extended = propagators().baggage.extract(context, { baggage }, api.defaultTextMapGetter);
  const entries = api.propagation.getBaggage(extended);
  if (entries) headers.set(entries, baggage);
  return extended;
}

/** The span and the baggage of a context, as headers. */
export function propagatedBy(context: api.Context): Propagated {
  const baggage = baggageOf(context);
  const span = api.trace.getSpanContext(context);
  if (!span || !api.isSpanContextValid(span)) return { baggage };
  // The API allows ids in upper case, and checks nothing that is set in the state.
  const traceparent = formatTraceparent(span.traceId, span.spanId, (span.traceFlags & 1) === 1).toLowerCase();
  return { traceparent, tracestate: validTracestate(span.traceState?.serialize()), baggage };
}

function baggageOf(context: api.Context): string | undefined {
  const entries = api.propagation.getBaggage(context);
  if (!entries) return undefined;
  if (!headers.has(entries)) {
    const carrier: { baggage?: string } = {};
    const alone = api.propagation.setBaggage(api.ROOT_CONTEXT, entries);
    propagators().baggage.inject(alone, carrier, api.defaultTextMapSetter);
    headers.set(entries, validBaggage(carrier.baggage));
  }
  return headers.get(entries);
}
