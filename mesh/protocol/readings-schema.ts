/** The schema of what a node's process measures of itself. Every total counts from the start of its present attempt. */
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

const smallNumber = z.string().regex(/^\d{1,4}$/);
const histogramSchema = z.object({ buckets: z.record(smallNumber, count), sumMs: z.number() });

/** A message whose trace is recorded: its latency, and when it was finished. */
const exemplarSchema = z.object({
  traceId: z.string().regex(/^[0-9a-f]{32}$/),
  ms: z.number(),
  at: z.number(),
});
export type Exemplar = z.infer<typeof exemplarSchema>;

/** Where the time went, for the messages of about the same latency. In a busy band, these are from a sample. */
const bandSchema = z.object({
  /** How many messages it stands for, and the sum of their latencies. */
  count,
  totalMs: z.number(),
  /** By `edgeId`: the part of that sum which was spent in each of the `STAGES`. */
  stages: z.record(z.string(), z.array(z.number())),
  /** The latest. */
  exemplar: exemplarSchema.optional(),
});
export type Band = z.infer<typeof bandSchema>;

/** The time of every message from its source's call of `send` until a last node has finished with it. */
const pathReadingSchema = z.object({
  latency: histogramSchema,
  maxMs: z.number(),
  /** The slowest of those whose trace is recorded. */
  slowest: exemplarSchema.optional(),
  /** By `bandOf` the bucket in `latency`. */
  bands: z.record(smallNumber, bandSchema),
});
export type PathReading = z.infer<typeof pathReadingSchema>;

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
      latency: histogramSchema,
      /** The total time for which the input's consumer has had no event to handle. */
      idleMs: z.number(),
      missedDeadlines: count,
      /** Of the input's consumer, if that takes batches. */
      batches: batchCountsSchema.optional(),
      /** The consumer's time over this input's messages, less its waits for credit. A batch is one call. */
      handler: z.object({ calls: count, totalMs: z.number(), maxMs: z.number() }).optional(),
      /** How many messages were finished later than the input's `latency_budget`, if it has one. */
      overBudget: count.optional(),
      /** At a last node. By the `edgeId` of the messages' first hop, whose producer is their source. */
      paths: z.record(z.string(), pathReadingSchema).optional(),
    }),
  ),
  malformed: count,
  /** Spans that will not reach the collector. */
  droppedSpans: count,
});
export type Readings = z.infer<typeof readingsSchema>;
