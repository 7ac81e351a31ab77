/** Trace context and spans as they cross the gateway, for a binding that joins its language's OpenTelemetry API. */
import type { ZodType } from "zod";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { Propagated } from "../../mesh/telemetry/context.ts";
import { readTraceHeaders } from "../../mesh/telemetry/headers.ts";
import type { Span } from "../../mesh/telemetry/span.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { ABSENT, flag, OK } from "./fields.ts";
import type { Answer } from "./server.ts";

type Calls = Record<string, (fields: string[], body: Uint8Array) => Answer>;

const MAX_SPAN_BYTES = 2 ** 20;
/** A handler's span keeps this many of its newest events, and of its links. */
const MAX_ITEMS = 128;

/** The three headers, one on each line. Nearly every message has only the first, and then that stands alone. */
export function contextField({ traceparent = "", tracestate, baggage }: Propagated): string {
  return tracestate || baggage ? `${traceparent}\n${tracestate ?? ""}\n${baggage ?? ""}` : traceparent;
}

export function readContextField(field: string): Propagated {
  const [traceparent, tracestate, baggage] = field.split("\n");
  return readTraceHeaders({ traceparent, tracestate, baggage });
}

/** In these calls, `now` is what the program's clock showed when it made the call, in microseconds. */
export function tracingCalls({ session: { tracer }, eventTrace }: OperatorInstance): Calls {
  const shiftFrom = (now: string): number => {
    const shift = tracer.clock.now() - Number(now) / 1000;
    if (Number(now) > 0 && Number.isFinite(shift)) return shift;
    throw new HeadraceError("invalid", "A span must come with the time of the call.");
  };
  return {
    sample: ([, traceId = "", parent = ""]) => {
      if (!/^[0-9a-f]{32}$/.test(traceId))
        throw new HeadraceError("invalid", "A trace's id is 32 hex digits, in lower case.");
      return flag(tracer.sample(traceId, parent === "" ? undefined : parent === "1", tracer.clock.now()));
    },
    span: async ([, now = ""], json) => {
      const shift = shiftFrom(now);
      const span = parse((await loadSchemas()).whole, json);
      if (eventTrace.activity?.span?.traceId === span.traceId) eventTrace.activity.continued = true;
      const [start, end, events] = [span.start + shift, span.end + shift, shifted(span.events, shift)];
      tracer.record({ ...span, assembly: undefined, start, end, events });
      return OK;
    },
    annotate: async ([, now = "", spanId], json) => {
      const shift = shiftFrom(now);
      const changes = parse((await loadSchemas()).changes, json);
      const handler = eventTrace.unfinished.find(({ span }) => span?.spanId === spanId);
      if (!handler?.span) return ABSENT;
      handler.continued = true;
      annotate(handler.span, { ...changes, events: shifted(changes.events, shift) });
      return OK;
    },
  };
}

function annotate(span: Span, { name, attributes, events, links, error, ok }: Partial<Span>): void {
  span.name = name ?? span.name;
  Object.assign(span.attributes, attributes);
  if (events) span.events = [...(span.events ?? []), ...events].slice(-MAX_ITEMS);
  if (links) span.links = [...(span.links ?? []), ...links].slice(-MAX_ITEMS);
  // As the specification says, OK is final.
  span.ok ||= ok;
  span.error = span.ok ? undefined : (error ?? span.error);
}

function shifted(events: Span["events"], shift: number): Span["events"] {
  return events?.map((event) => ({ ...event, time: event.time + shift }));
}

let schemas: Promise<{ whole: ZodType<Span>; changes: ZodType<Partial<Span>> }> | undefined;

/** They bring zod with them, which a node that has no spans of its own should not wait for. */
function loadSchemas(): NonNullable<typeof schemas> {
  schemas ??= import("../../mesh/telemetry/span.ts").then(({ spanSchema }) => ({
    whole: spanSchema,
    changes: spanSchema.partial(),
  }));
  return schemas;
}

function parse<T>(schema: ZodType<T>, json: Uint8Array): T {
  if (json.length > MAX_SPAN_BYTES)
    throw new HeadraceError("invalid", "A span may have at most 1 MiB of JSON.");
  try {
    return schema.parse(JSON.parse(Buffer.from(json).toString()));
  } catch (error) {
    throw new HeadraceError("invalid", `The span is malformed: ${messageOf(error)}`);
  }
}
