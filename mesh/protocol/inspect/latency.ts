/** The latency report: how long messages took from their sources to the last nodes, and where that time went. */
import { z } from "zod";

/** The part of some messages' time, from 0 to 1, that they spent in each stage of one hop. */
const sharesSchema = z.object({
  credit: z.number(),
  transit: z.number(),
  queue: z.number(),
  handler: z.number(),
});
/** The shares of one hop, by stage. */
export type StageShares = z.infer<typeof sharesSchema>;

const hopSchema = z.object({
  /** The edge's ends, as `node/output` and `node/input`. */
  from: z.string(),
  to: z.string(),
  typical: sharesSchema,
  slow: sharesSchema,
});
/** One edge of a path, with the handler of its consumer. */
export type HopLatency = z.infer<typeof hopSchema>;

const pathSchema = z.object({
  /** The ids of the source and of the last node. */
  from: z.string(),
  to: z.string(),
  count: z.int(),
  p50Ms: z.number(),
  p99Ms: z.number(),
  maxMs: z.number(),
  /** The slowest message whose trace was recorded, which may be faster than `maxMs`. Null if there is none. */
  slowestTraceId: z.string().nullable(),
  slowestTraceMs: z.number().nullable(),
  /** The mean latency of the typical messages (from p40 to p60), and of the slow ones (from p99 up). */
  typicalMs: z.number(),
  slowMs: z.number(),
  /** From the source on. The branches of a diamond are all here. */
  hops: z.array(hopSchema),
  /** One sentence: what takes most of the slow messages' time, and what to do about it. */
  cause: z.string(),
});
/** All messages from one source to one last node, whichever way they went. */
export type PathLatency = z.infer<typeof pathSchema>;

const budgetSchema = z.object({
  /** As `node/input`. */
  input: z.string(),
  budgetMs: z.number(),
  /** How many of its messages were older than that, from their source, when the node had finished with them. */
  overBudget: z.int(),
});
/** An input that has a `latency_budget`. */
export type Budget = z.infer<typeof budgetSchema>;

/** The answer of `GET dataflows/NAME/latency`. */
export const latencyReportSchema = z.object({
  /** The one with the highest p99 comes first. */
  paths: z.array(pathSchema),
  budgets: z.array(budgetSchema),
  /** One sentence: the `cause` of the first path, or why there is no path. */
  summary: z.string(),
});
/** What `headrace latency` and the dashboard show. */
export type LatencyReport = z.infer<typeof latencyReportSchema>;
