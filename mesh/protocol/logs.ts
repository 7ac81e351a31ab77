/** Log entries, and the pages in which they are read. */
import { z } from "zod";

/** From the least severe. */
export const logLevelSchema = z.enum(["debug", "info", "warn", "error"]);
export type LogLevel = z.infer<typeof logLevelSchema>;

/** What a node says in a structured entry. */
export const statementSchema = z.object({
  level: logLevelSchema,
  text: z.string(),
  fields: z.record(z.string(), z.unknown()).optional(),
  /** Of the event that the node was handling, and whether that trace is recorded. */
  traceId: z.string().optional(),
  sampled: z.boolean().optional(),
});
export type Statement = z.infer<typeof statementSchema>;

export const logEntrySchema = statementSchema.extend({
  /** Milliseconds since 1970. */
  time: z.number(),
  node: z.string(),
  replica: z.int(),
  machine: z.string(),
  /** `log` is `node.log`; `build` is the output of installing and building; `headrace` is what the daemon says. */
  stream: z.enum(["stdout", "stderr", "log", "build", "headrace"]),
});
export type LogEntry = z.infer<typeof logEntrySchema>;

/** How far each log has been read. Start with `{}`, then pass back what the last page returned. */
export const logCursorSchema = z.record(z.string(), z.number().nonnegative());
export type LogCursor = z.infer<typeof logCursorSchema>;

export const logRequestSchema = z.object({
  node: z.string().optional(),
  cursor: logCursorSchema.default({}),
});
export type LogRequest = z.infer<typeof logRequestSchema>;

/** A page with no entries means that the reader has caught up. */
export const logPageSchema = z.object({
  entries: z.array(logEntrySchema),
  cursor: logCursorSchema,
  /** Machines that hold part of the logs but did not answer. */
  unreachable: z.array(z.string()),
});
export type LogPage = z.infer<typeof logPageSchema>;

/** `machine` is an index among the dataflow's machines, since all their pages together might not fit in a message. */
export const logFeedRequestSchema = z.object({ machine: z.int().nonnegative(), cursor: logCursorSchema });

/** A page for the node behind `dora/logs`. */
export const logFeedSchema = logPageSchema.extend({
  /** How many machines the dataflow has run on. */
  machines: z.int(),
  /** The nodes that read the logs. */
  readers: z.array(z.string()),
  /** Every node that does not depend on the logs has ended. */
  final: z.boolean(),
});
