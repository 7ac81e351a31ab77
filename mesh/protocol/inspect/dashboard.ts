/** The bodies of the routes that were made for the dashboard. */
import { z } from "zod";
import { maxSourceLength } from "../../../graph/graph.ts";
import { changesSchema, planSchema } from "../api.ts";

/** `expiresAt` is in milliseconds since 1970. */
export const loginSchema = z.object({ token: z.string(), expiresAt: z.number() });
export type Login = z.infer<typeof loginSchema>;

export const sessionSchema = z.object({
  role: z.enum(["admin", "viewer"]),
  version: z.string(),
  /** The address of Jaeger's pages, if the coordinator knows it. */
  jaeger: z.string().nullable(),
});
export type Session = z.infer<typeof sessionSchema>;

export const timelineEventSchema = z.object({
  /** Counts up while this coordinator is active. */
  id: z.int(),
  time: z.number(),
  kind: z.enum(["machine", "dataflow", "placement", "restart", "move", "failover", "failure"]),
  text: z.string(),
  /** Something went wrong. */
  alarming: z.boolean(),
  dataflow: z.object({ id: z.string(), name: z.string() }).nullable(),
});
export type TimelineEvent = z.infer<typeof timelineEventSchema>;

export const peekSchema = z.object({
  /** Of the newest message, with its Arrow types. */
  columns: z.array(z.object({ name: z.string(), type: z.string() })),
  /** Those that have that schema. `cells` holds the first few of a message's `rows`, cut short where long. */
  messages: z.array(
    z.object({
      replica: z.int(),
      seq: z.int(),
      sentAt: z.number(),
      bytes: z.int(),
      rows: z.int(),
      cells: z.array(z.array(z.string())),
      /** For cells that hold an image: where they are in `cells`, and a small PNG as a data URL. */
      pictures: z.array(z.object({ row: z.int(), column: z.int(), url: z.string() })),
    }),
  ),
  /** The output has closed. */
  ended: z.boolean(),
});
export type Peek = z.infer<typeof peekSchema>;

export const draftSchema = z.object({ source: z.string().max(maxSourceLength) });

export const previewSchema = changesSchema.extend({
  /** Lines and columns count from 1. */
  problems: z.array(
    z.object({
      severity: z.enum(["error", "warning"]),
      message: z.string(),
      line: z.int().optional(),
      column: z.int().optional(),
    }),
  ),
  /** Null if there are errors. */
  graph: z
    .object({
      nodes: z.array(
        z.object({
          id: z.string(),
          inputs: z.array(z.string()),
          outputs: z.array(z.string()),
          pin: z.string().nullable(),
        }),
      ),
      edges: z.array(z.object({ from: z.string(), to: z.string() })),
    })
    .nullable(),
  /** Empty if the nodes cannot be placed. */
  placements: planSchema.shape.nodes,
  /** Why it cannot be placed, or applied. */
  refusal: z.string().nullable(),
});
export type Preview = z.infer<typeof previewSchema>;
