/** Reads W3C trace context and baggage that come from outside Headrace, and so cannot be trusted to be well formed. */
import type { Propagated } from "./context.ts";

/** The sizes that the two W3C standards ask every system to pass on. */
const TRACESTATE_LIMITS = { members: 32, bytes: 512 };
const BAGGAGE_LIMITS = { members: 64, bytes: 8192 };

const TRACEPARENT =
  /^(?!ff)([0-9a-f]{2})-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(-.*)?$/;
const TRACESTATE_MEMBER = /^[a-z0-9][a-z0-9_*/@-]{0,255}=[\x20-\x2b\x2d-\x3c\x3e-\x7e]{1,256}$/;
const BAGGAGE_MEMBER = /^[\w!#$%&'*+.^`|~-]+ *=[ -~]*$/;

/**
 * What a request's or a message's headers say of its trace. Names may be in any case. As the standards ask, what is
 * malformed is ignored, and a `tracestate` counts only beside a valid `traceparent`.
 */
export function readTraceHeaders(headers: Record<string, unknown>): Propagated {
  const header = (wanted: string): string | undefined => {
    const values = Object.entries(headers)
      .flatMap(([name, value]) => (name.toLowerCase() === wanted ? value : []))
      // Some AMQP clients send text as bytes.
      .map((value) => (value instanceof Uint8Array ? Buffer.from(value).toString("latin1") : value))
      .filter((value) => typeof value === "string");
    return values.length > 0 ? values.join(",") : undefined;
  };
  const traceparent = validTraceparent(header("traceparent"));
  return {
    traceparent,
    tracestate: traceparent && validTracestate(header("tracestate")),
    baggage: validBaggage(header("baggage")),
  };
}

/** The header in version 00. A later version may have more fields, which are dropped. */
function validTraceparent(text = ""): string | undefined {
  const [, version, traceId, spanId, flags, more] = TRACEPARENT.exec(text.trim()) ?? [];
  if (version === undefined || (version === "00" && more !== undefined)) return undefined;
  return `00-${traceId}-${spanId}-${flags}`;
}

/** The members that are well formed and fit within the limits, as text that is safe in a header. */
export function validTracestate(text: string | undefined): string | undefined {
  return text ? keepMembers(text, TRACESTATE_MEMBER, TRACESTATE_LIMITS) : undefined;
}

/** The same for baggage. */
export function validBaggage(text: string | undefined): string | undefined {
  return text ? keepMembers(text, BAGGAGE_MEMBER, BAGGAGE_LIMITS) : undefined;
}

function keepMembers(
  list: string,
  wellFormed: RegExp,
  limits: { members: number; bytes: number },
): string | undefined {
  const kept: string[] = [];
  // Each member but the first also takes a comma.
  let room = limits.bytes + 1;
  for (const member of list.split(",").map((each) => each.trim())) {
    if (kept.length === limits.members) break;
    if (member.length >= room || !wellFormed.test(member)) continue;
    kept.push(member);
    room -= member.length + 1;
  }
  return kept.join(",") || undefined;
}
