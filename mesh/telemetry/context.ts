/** W3C trace context, kept as the header text, since most messages only pass it on. */
import { randomBytes } from "node:crypto";

export interface TraceContext {
  traceparent: string;
  tracestate: string | undefined;
}

export function formatTraceparent(traceId: string, spanId: string, sampled: boolean): string {
  return `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`;
}

export function traceIdOf({ traceparent }: TraceContext): string {
  return traceparent.slice(3, 35);
}

export function spanIdOf({ traceparent }: TraceContext): string {
  return traceparent.slice(36, 52);
}

export function isSampled({ traceparent }: TraceContext): boolean {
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

/** A trace ends after this many hops on a cycle, and the next one links to it. */
const MAX_LOOP_HOPS = 32;

/** The context with one more hop on a cycle counted in its `tracestate`, or undefined if that is one too many. */
export function afterLoopHop({ traceparent, tracestate = "" }: TraceContext): TraceContext | undefined {
  const own = /(?:^|,)headrace=(\d+)/.exec(tracestate);
  const hops = Number(own?.[1] ?? 0) + 1;
  if (hops > MAX_LOOP_HOPS) return undefined;
  const others = (own ? tracestate.replace(own[0], "") : tracestate).replace(/^,/, "");
  return { traceparent, tracestate: others ? `headrace=${hops},${others}` : `headrace=${hops}` };
}
