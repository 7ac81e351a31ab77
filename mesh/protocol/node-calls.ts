/** What a node can ask of its daemon, and what a daemon can announce to it. Nodes import only the types. */

import { z } from "zod";
import { graphSchema } from "../../graph/graph.ts";
import { call } from "./call.ts";
import { envelopeSchema, letterHeadSchema, letterIdSchema } from "./dead-letters.ts";
import { logEntrySchema, logFeedRequestSchema, logFeedSchema } from "./logs.ts";

const key = z.string();
const revision = z.int().nonnegative();
/** `value` is an Arrow stream in base64, or null for a key that is absent. */
const storeEntry = z.object({ key, value: z.base64().nullable(), revision });
export type WireEntry = z.infer<typeof storeEntry>;
/** How far a watch has read, and the latest revision when it began. */
const storeCursor = z.object({ after: revision, began: revision });

const ledgerPart = z.object({ first: z.boolean(), last: z.boolean(), data: z.string() });

export const nodeCalls = {
  graph: call("graph", z.null(), graphSchema),
  /** The entries from `from` on, of the replica's own ledger or a parent's. Their data is in base64. */
  ledgerRead: call(
    "ledgerRead",
    z.object({ parent: z.object({ replica: revision, since: revision }).optional(), from: revision }),
    z.array(ledgerPart.extend({ seq: revision })),
  ),
  /** Answers with the entry's sequence number. `purgeBefore` never reaches into the commit that it comes with. */
  ledgerAppend: call("ledgerAppend", ledgerPart.extend({ purgeBefore: revision.optional() }), revision),
  /** One part of a dead letter's body, in base64. The last comes with the `head`, and is answered once all is stored. */
  letterWrite: call(
    "letterWrite",
    z.object({
      id: letterIdSchema,
      offset: revision,
      data: z.string(),
      head: letterHeadSchema.omit({ version: true, node: true }).optional(),
    }),
    z.null(),
  ),
  /** The last part comes with the `envelope`. */
  letterRead: call(
    "letterRead",
    z.object({ id: letterIdSchema, offset: revision, length: z.int().positive() }),
    z.object({ data: z.string(), envelope: envelopeSchema.optional() }),
  ),
  /** `json` is the message for an entry. Entries that are not to be sent have none. */
  logFeed: call(
    "logFeed",
    logFeedRequestSchema,
    logFeedSchema.extend({
      entries: z.array(
        logEntrySchema.pick({ time: true, node: true, level: true }).extend({ json: z.string().optional() }),
      ),
    }),
  ),
  storeRead: call("storeRead", z.object({ key }), storeEntry),
  /** Answers with the new revision, or null if `ifRevision` did not hold. */
  storeWrite: call(
    "storeWrite",
    z.object({ key, value: z.base64().nullable(), ifRevision: revision.optional() }),
    revision.nullable(),
  ),
  storeKeys: call("storeKeys", z.object({ prefix: key }), z.array(key)),
  /** One page for a watch. Unless there is `more`, a `storeChanged` notice says when to ask again. */
  storeChanges: call(
    "storeChanges",
    z.object({ key, exact: z.boolean(), cursor: storeCursor.optional() }),
    z.object({ entries: z.array(storeEntry), cursor: storeCursor, more: z.boolean() }),
  ),
};

export type CallName = keyof typeof nodeCalls;
export type RequestOf<Name extends CallName> = z.infer<(typeof nodeCalls)[Name]["request"]>;
export type AnswerOf<Name extends CallName> = z.infer<(typeof nodeCalls)[Name]["answer"]>;

export interface Notices {
  storeChanged: null;
}
