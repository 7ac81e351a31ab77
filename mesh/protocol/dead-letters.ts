/** Dead letters: the messages, or single records, that were set aside because they kept crashing their consumer. */
import { createHash } from "node:crypto";
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";

export const LETTER_VERSION = 1;
const count = z.int().nonnegative();
export const letterIdSchema = z.string().regex(/^[0-9a-f]{12}$/);

/** Identifies a message across all attempts of its consumer. `stream` is a `streamKey`. */
export const messageNameSchema = z.object({
  input: z.string(),
  stream: z.string(),
  seq: count,
  /** How many records the message has. */
  records: count.optional(),
  /** The position of the one record that is meant, if it is not the whole message. */
  record: count.optional(),
  /** Its consumer could tell which of its records crashes it, and has not tried yet. */
  divisible: z.boolean().optional(),
});
export type MessageName = z.infer<typeof messageNameSchema>;

/** A message that a replica was handling when it failed. */
export const suspectSchema = messageNameSchema.extend({
  id: letterIdSchema,
  tries: count,
  failure: z.string(),
  /** It is a dead letter already, so its consumer only has to drop it. */
  stored: z.boolean(),
  /** The positions of the message's records that are dead letters already. */
  setAside: z.array(count).optional(),
});
export type Suspect = z.infer<typeof suspectSchema>;

/** A dead letter, as its dataflow's record lists it. */
export const deadLetterEntrySchema = messageNameSchema.omit({ divisible: true }).extend({
  id: letterIdSchema,
  node: z.string(),
  replica: count,
  tries: count,
  setAsideAt: z.number(),
  retrying: z.boolean(),
});
export type DeadLetterEntry = z.infer<typeof deadLetterEntrySchema>;

export const deadLetterInstructionsSchema = z.object({
  /** An earlier attempt failed, so this one reports each redelivered message before it handles it. */
  careful: z.boolean(),
  /** Whole messages that are to be set aside. */
  condemned: z.array(suspectSchema),
  /** Messages that are handled one record at a time. With `condemned`, the suspected record is to be set aside. */
  narrowed: z.array(suspectSchema.extend({ condemned: z.boolean() })).optional(),
  retries: z.array(deadLetterEntrySchema),
});
export type DeadLetterInstructions = z.infer<typeof deadLetterInstructionsSchema>;

export const deadLetterProgressSchema = z.object({
  id: letterIdSchema,
  news: z.enum(["stored", "finished"]),
});
export type DeadLetterProgress = z.infer<typeof deadLetterProgressSchema>;

export const envelopeSchema = z.object({
  sentAt: z.number(),
  traceparent: z.string(),
  tracestate: z.string().optional(),
  baggage: z.string().optional(),
  metadata: z.string().optional(),
});

export const letterHeadSchema = z.object({
  version: z.literal(LETTER_VERSION),
  node: z.string(),
  input: z.string(),
  /** How the last attempt ended before the message was set aside. */
  failure: z.string(),
  envelope: envelopeSchema,
});

export interface DeadLetter {
  head: z.infer<typeof letterHeadSchema>;
  /** An Arrow stream. */
  body: Buffer;
}

/** The same message or record always gets the same id, so storing it twice makes one dead letter. */
export function deadLetterId({ stream, seq, record }: MessageName): string {
  return createHash("sha256")
    .update(`${stream}#${seq}${record === undefined ? "" : `#${record}`}`)
    .digest("hex")
    .slice(0, 12);
}

/** How many records a dead letter holds. One from a release that did not count them is taken for one. */
export function recordsIn({ record, records = 1 }: MessageName): number {
  return record === undefined ? records : 1;
}

/** A dead letter's name among the hub's blobs. */
export function deadLetterBlob(dataflow: string, id: string): string {
  return `letter.${dataflow}.${id}`;
}

/** A stored dead letter is this line, and then its body. */
export function formatDeadLetterHead(head: DeadLetter["head"]): Buffer {
  return Buffer.from(`${JSON.stringify(head)}\n`);
}

export function parseDeadLetter(bytes: Buffer): DeadLetter {
  const end = bytes.indexOf("\n");
  try {
    const head = letterHeadSchema.parse(JSON.parse(bytes.toString("utf8", 0, end)));
    return { head, body: bytes.subarray(end + 1) };
  } catch (cause) {
    const message = "Cannot read the letter. If a newer release of Headrace wrote it, use that release.";
    throw new HeadraceError("failed", message, { cause });
  }
}
