/** The record of a workflow's run, which its conductor keeps in the dataflow's store as JSON. This is a stored format. */
import { z } from "zod";

export const RUNS_PREFIX = "headrace/runs/";
/** Each run takes the key of the one this many before it. */
export const KEPT_RUNS = 1000;

export const runKey = (id: string): string => `${RUNS_PREFIX}${Number(id) % KEPT_RUNS}`;

/** Milliseconds since 1970. */
const time = z.number();
/** As JSON, cut short with "…" if it is long. */
const preview = z.string();

export const runSummarySchema = z.object({
  id: z.string(),
  trigger: z.string(),
  state: z.enum(["running", "succeeded", "failed", "stopped"]),
  startedAt: time,
  endedAt: time.nullable(),
  error: z.string().nullable(),
  /** Null if the trace was not recorded. */
  traceId: z.string().nullable(),
});

export const runSchema = runSummarySchema.extend({
  version: z.literal(1),
  values: preview,
  result: preview.nullable(),
  steps: z.array(
    z.object({
      id: z.string(),
      state: z.enum(["waiting", "running", "succeeded", "failed", "skipped"]),
      outcome: z.string().nullable(),
      values: preview.nullable(),
      tries: z.int(),
      startedAt: time.nullable(),
      endedAt: time.nullable(),
    }),
  ),
});
export type RunRecord = z.infer<typeof runSchema>;

/** `path` is the steps that were not skipped, in the order in which they began. */
export const listedRunSchema = runSummarySchema.extend({
  path: z.array(runSchema.shape.steps.element.pick({ id: true, state: true, outcome: true })),
});
export type ListedRun = z.infer<typeof listedRunSchema>;
