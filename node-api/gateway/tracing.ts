/** Trace context and spans as they cross the gateway, for a binding that joins its language's OpenTelemetry API. */
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Propagated } from "../../mesh/telemetry/context.ts";
import { readTraceHeaders } from "../../mesh/telemetry/headers.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";

const MAX_SPAN_BYTES = 2 ** 20;

/** The three headers, one on each line. Nearly every message has only the first, and then that stands alone. */
export function contextField({ traceparent = "", tracestate, baggage }: Propagated): string {
  return tracestate || baggage ? `${traceparent}\n${tracestate ?? ""}\n${baggage ?? ""}` : traceparent;
}

export function readContextField(field: string): Propagated {
  const [traceparent, tracestate, baggage] = field.split("\n");
  return readTraceHeaders({ traceparent, tracestate, baggage });
}

/** Takes a span that the program has ended. `programTime` is what the program's clock showed when it made the call. */
export async function recordSpan(
  { session, eventTrace }: OperatorInstance,
  json: Uint8Array,
  programTime: number,
): Promise<void> {
  const shift = session.tracer.clock.now() - programTime;
  if (!(programTime > 0 && Number.isFinite(shift)))
    throw new HeadraceError("invalid", "A span must come with the time of the call.");
  if (json.length > MAX_SPAN_BYTES)
    throw new HeadraceError("invalid", "A span may have at most 1 MiB of JSON.");
  const text = Buffer.from(json).toString();
  // This brings zod with it, which a node that has no spans of its own should not wait for.
  const { spanSchema } = await import("../../mesh/telemetry/span.ts");
  try {
    const span = spanSchema.parse(JSON.parse(text));
    if (eventTrace.activity?.span?.traceId === span.traceId) eventTrace.activity.continued = true;
    session.tracer.record({
      ...span,
      assembly: undefined,
      start: span.start + shift,
      end: span.end + shift,
      events: span.events?.map((event) => ({ ...event, time: event.time + shift })),
    });
  } catch (error) {
    throw new HeadraceError("invalid", `The span is malformed: ${messageOf(error)}`);
  }
}
