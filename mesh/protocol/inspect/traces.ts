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

export const locatedSpanSchema = spanSchema.extend({
  dataflow: z.string(),
  node: z.string(),
  replica: z.int(),
  machine: z.string(),
});
export type LocatedSpan = z.infer<typeof locatedSpanSchema>;

export const traceCalls = {
  outlines: call(
    "trace-outlines",
    z.object({ dataflow: z.string(), edge: z.string().optional() }),
    z.array(traceOutlineSchema),
  ),
  find: call("trace-find", z.object({ prefix: z.string() }), z.array(locatedSpanSchema)),
};
