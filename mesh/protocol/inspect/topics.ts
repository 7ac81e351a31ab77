/** Looking at a running dataflow's outputs, and sending on them: from commands, by way of the coordinator, to daemons. */
import { z } from "zod";
import { call } from "../call.ts";

/** With its metadata and in base64, a message must fit the 1 MiB that a NATS server allows by default. */
export const MAX_PUBLISHED_BYTES = 512 * 2 ** 10;

const count = z.int().nonnegative();
const origin = { replica: count, epoch: count };
const source = { node: z.string(), output: z.string() };

export const topicSchema = z.object({
  /** `NODE/OUTPUT`. */
  name: z.string(),
  ...source,
  subject: z.string(),
  /** Each as `NODE/INPUT`. */
  readers: z.array(z.string()),
  /** What each replica had sent in its present attempt, at the cluster time `at`. */
  totals: z.array(z.object({ ...origin, at: z.number(), messages: count, bytes: count })),
});
export type Topic = z.infer<typeof topicSchema>;

/** A message as it was sent, apart from any edge. */
export interface Recorded {
  /** `NODE/OUTPUT`. */
  output: string;
  replica: number;
  epoch: number;
  seq: number;
  /** Cluster time, in milliseconds. */
  sentAt: number;
  metadata?: string | undefined;
  traceparent: string;
  body: Uint8Array;
}

/** The client makes up the tap's id. */
export const tapRequestSchema = z.object({ tap: z.string().regex(/^[0-9a-f]{16}$/), ...source });
export type TapRequest = z.infer<typeof tapRequestSchema>;

/** A message, or a part of one that is too large for a page. */
const pieceSchema = z.object({
  ...origin,
  seq: count,
  offset: count,
  size: count,
  /** In base64. */
  bytes: z.string(),
  /** On the first piece only. */
  envelope: z
    .object({ sentAt: z.number(), traceparent: z.string(), metadata: z.string().optional() })
    .optional(),
});
export type Piece = z.infer<typeof pieceSchema>;

export const tapPageSchema = z.object({
  pieces: z.array(pieceSchema),
  /** The tap watches the messages after `joinedAfter`, up to `sent` so far. Once `over`, no more of them will come. */
  lives: z.array(z.object({ ...origin, joinedAfter: count, sent: count, over: z.boolean() })),
  /** Another page is ready. */
  more: z.boolean(),
  /** The output has closed, and this is the last page. */
  ended: z.boolean(),
});
export type TapPage = z.infer<typeof tapPageSchema>;

export const publicationSchema = z.object({
  ...source,
  /** An Arrow stream, in base64. */
  body: z.string().max(Math.ceil(MAX_PUBLISHED_BYTES / 3) * 4),
  /** As `encodeMetadata` writes it. It becomes a header. */
  metadata: z
    .string()
    .max(2 ** 16)
    .regex(/^[ -~]+$/)
    .optional(),
});
export type Publication = z.infer<typeof publicationSchema>;

const dataflow = z.string();

export const topicCalls = {
  read: call("tap-read", tapRequestSchema.extend({ dataflow }), tapPageSchema),
  untap: call("tap-close", tapRequestSchema.pick({ tap: true }), z.null()),
  publish: call("publish", publicationSchema.extend({ dataflow }), z.null()),
};
