/** What a node's process measures of itself. Every total counts from the start of its present attempt. */
import { z } from "zod";

const count = z.int().nonnegative();

export const countsSchema = z.object({
  sent: count,
  settled: count,
  delivered: count,
  records: count.optional(),
});

/** How many batches a consumer has taken, and how many messages or records they held in all. */
const batchCountsSchema = z.object({ count, items: count });
export type BatchCounts = z.infer<typeof batchCountsSchema>;

const outputSchema = z.object({ messages: count, bytes: count });

/** `z.record` would leave out an output that is named `__proto__`. */
const outputsSchema = z.custom<Record<string, z.infer<typeof outputSchema>>>(
  (value) =>
    typeof value === "object" &&
    value !== null &&
    Object.values(value).every((output) => outputSchema.safeParse(output).success),
);

export const readingsSchema = z.object({
  /** When they were taken, in cluster time. */
  at: z.number(),
  /** By `streamKey`. */
  streams: z.record(z.string(), countsSchema),
  /** By `streamKey`: the streams whose reader has stopped answering, and for how long. */
  silentMs: z.record(z.string(), z.number()),
  /** By `streamKey`: the total time for which sends have waited for that reader's credit. */
  heldMs: z.record(z.string(), z.number()),
  /** By the output's `token`. */
  outputs: outputsSchema,
  /** By `readerKey`: what the node has taken. */
  inputs: z.record(
    z.string(),
    z.object({
      bytes: count,
      /** The time from when a message leaves its sender to when the node gets it. */
      latency: z.object({ buckets: z.record(z.string().regex(/^\d{1,4}$/), count), sumMs: z.number() }),
      /** The total time for which the input's consumer has had no event to handle. */
      idleMs: z.number(),
      missedDeadlines: count,
      /** Of the input's consumer, if that takes batches. */
      batches: batchCountsSchema.optional(),
    }),
  ),
  malformed: count,
  /** Spans that will not reach the collector. */
  droppedSpans: count,
});
export type Readings = z.infer<typeof readingsSchema>;

export function emptyReadings(): Readings {
  const outputs = Object.create(null);
  return { at: 0, streams: {}, silentMs: {}, heldMs: {}, outputs, inputs: {}, malformed: 0, droppedSpans: 0 };
}
