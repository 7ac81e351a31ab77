/** W3C trace context, kept as the header text, since most messages only pass it on. */
import { randomBytes } from "node:crypto";

export interface TraceContext {
  traceparent: string;
  tracestate: string | undefined;
  /** W3C baggage. It follows a message's consequences even where their trace begins anew. */
  baggage?: string | undefined;
}

/** What a caller or an author hands on. It may be baggage alone, with no trace to continue. */
export type Propagated = Partial<TraceContext>;

export function hasTrace(context: Propagated | undefined): context is TraceContext {
  return context?.traceparent !== undefined;
}

export function formatTraceparent(traceId: string, spanId: string, sampled: boolean): string {
  return `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`;
}

/** Where the trace's id begins in a `traceparent`. */
export const TRACE_ID_AT = 3;

export function traceIdOf({ traceparent }: Pick<TraceContext, "traceparent">): string {
  return traceparent.slice(TRACE_ID_AT, TRACE_ID_AT + 32);
}

export function spanIdOf({ traceparent }: Pick<TraceContext, "traceparent">): string {
  return traceparent.slice(36, 52);
}

export function isSampled({ traceparent }: Pick<TraceContext, "traceparent">): boolean {
  return "13579bdf".includes(traceparent.charAt(54));
}

let digits = "";
let used = 0;

/** 32 digits make a trace id, and 16 a span id. */
export function randomId(length: 16 | 32): string {
  if (used + length > digits.length) {
    digits = randomBytes(8192).toString("hex");
    used = 0;
  }
  used += length;
  return digits.slice(used - length, used);
}

export const TRACEPARENT_LENGTH = 55;

/**
 * These digits in a trace's id say that Headrace began it, and may still keep it if it is not sampled. Any other
 * decision, such as a caller's or that of `OTEL_TRACES_SAMPLER`, is final. They spare the last 14 digits, which W3C
 * asks to be random.
 */
export const UNDECIDED = "4852";
const UNDECIDED_AT = TRACE_ID_AT + 14;

/** Only meaningful for a trace that is not sampled. */
export function isUndecided({ traceparent }: TraceContext): boolean {
  return traceparent.startsWith(UNDECIDED, UNDECIDED_AT);
}

/** The context of a new trace that is not sampled. */
export const newTraceparent = traceparentsWith("");
export const newUndecidedTraceparent = traceparentsWith(UNDECIDED);

/** They are made in bulk, since nearly every send needs one. */
function traceparentsWith(mark: string): () => string {
  let fresh = "";
  let used = 0;
  return () => {
    if (used === fresh.length) {
      const text = Buffer.from(randomBytes((256 * TRACEPARENT_LENGTH) / 2).toString("hex"), "latin1");
      for (let at = 0; at < text.length; at += TRACEPARENT_LENGTH) {
        text[at] = text[at + 1] = text[at + 53] = text[at + 54] = 0x30;
        text[at + 2] = text[at + 35] = text[at + 52] = 0x2d;
        for (let index = 0; index < mark.length; index++)
          text[at + UNDECIDED_AT + index] = mark.charCodeAt(index);
      }
      [fresh, used] = [text.toString("latin1"), 0];
    }
    used += TRACEPARENT_LENGTH;
    return fresh.slice(used - TRACEPARENT_LENGTH, used);
  };
}

/** A trace ends after this many hops on a cycle, and the next one links to it. */
const MAX_LOOP_HOPS = 32;

/** The context with one more hop on a cycle counted in its `tracestate`, or only its baggage if that is one too many. */
export function afterLoopHop({ traceparent, tracestate = "", baggage }: TraceContext): Propagated {
  if (tracestate === "") return { traceparent, tracestate: "headrace=1", baggage };
  const own = /(?:^|,)headrace=(\d+)/.exec(tracestate);
  const hops = Number(own?.[1] ?? 0) + 1;
  if (hops > MAX_LOOP_HOPS) return { baggage };
  const others = (own ? tracestate.replace(own[0], "") : tracestate).replace(/^,/, "");
  // A `tracestate` may have 32 members, and the oldest is the last.
  const members = [`headrace=${hops}`, ...(others ? others.split(",", 31) : [])];
  return { traceparent, tracestate: members.join(","), baggage };
}
