/** Recent traces, as daemons hand them to the coordinator, and the coordinator to commands. */
import { z } from "zod";
import { spanSchema } from "../../telemetry/span.ts";
import { call } from "../call.ts";

export const traceOutlineSchema = z.object({
  traceId: z.string(),
  /** The name of its first span; null if that is not at hand. */
  root: z.string().nullable(),
  start: z.number(),
  end: z.number(),
  spans: z.int(),
  failed: z.boolean(),
  /** If an edge was asked about: the longest that one of its messages took, from its sending to its handler's end. */
  edgeMs: z.number().optional(),
});
export type TraceOutline = z.infer<typeof traceOutlineSchema>;

export const traceListSchema = z.object({
  traces: z.array(traceOutlineSchema),
  /** The machines that did not answer, whose parts of the traces are missing. */
  unreachable: z.array(z.string()),
});
export type TraceList = z.infer<typeof traceListSchema>;

export const locatedSpanSchema = spanSchema.omit({ assembly: true }).extend({
  dataflow: z.string(),
  node: z.string(),
  replica: z.int(),
  machine: z.string(),
});
export type LocatedSpan = z.infer<typeof locatedSpanSchema>;

/** What a consumer's daemon tells the producer's of one message: how far all that it has caused has got. */
export const traceProgressSchema = spanSchema.pick({ traceId: true, spanId: true }).extend({
  end: z.number(),
  done: z.boolean(),
  /** The message was the reply to a query, and reached the caller at this time. */
  repliedAt: z.number().optional(),
  /** The message was a query, whose reply reached the caller at this time. */
  answeredAt: z.number().optional(),
});
export type TraceProgress = z.infer<typeof traceProgressSchema>;

export const traceCalls = {
  /** Answers once the spans of a dataflow that has ended are exported. */
  flush: call("trace-flush", z.object({ dataflow: z.string() }), z.null()),
  outlines: call(
    "trace-outlines",
    z.object({ dataflow: z.string(), edge: z.string().optional() }),
    z.array(traceOutlineSchema),
  ),
  find: call("trace-find", z.object({ prefix: z.string() }), z.array(locatedSpanSchema)),
};
