/**
 * The records that the coordinator stores. Nothing else in it matters, so a restart loses nothing. This is a stored
 * format.
 */

import { z } from "zod";
import { reservationSchema, restartSchema } from "../../graph/graph.ts";
import {
  codeSchema,
  dataflowSummarySchema,
  digestSchema,
  hasEnded,
  replicaStateSchema,
} from "../../mesh/protocol/api.ts";
import { deadLetterEntrySchema, suspectSchema } from "../../mesh/protocol/dead-letters.ts";
import {
  attemptSchema,
  generationsSchema,
  machineSchema,
  outcomeSchema,
  parentsSchema,
  resultsSchema,
  retiredEdgesSchema,
} from "../../mesh/protocol/machine.ts";
import { overrideSchema } from "../../mesh/protocol/params.ts";
import { countsSchema, readingsSchema } from "../../mesh/protocol/readings-schema.ts";

export const RECORD_VERSION = 1;
const version = z.literal(RECORD_VERSION);

export const clusterRecordSchema = z.object({
  version,
  /** Every credential that the coordinator issues is derived from this secret, and from its holder's serial number. */
  secret: z.string(),
  serials: z.array(z.object({ subject: z.string(), serial: z.int() })),
  /** The digest of a user-chosen join token that has been revoked. */
  spentJoinToken: z.string().optional(),
  /** Signs the machines' certificates, whichever coordinator is active. */
  routeAuthority: z.object({ certificate: z.string(), key: z.string() }).optional(),
});
export type ClusterRecord = z.infer<typeof clusterRecordSchema>;

export const machineRecordSchema = z.object({
  version,
  machine: machineSchema,
  state: z.enum(["ready", "draining", "lost"]),
  /** Kept for a lost machine, so that the drain goes on if the same daemon comes back. */
  wasDraining: z.boolean().optional(),
  lostAt: z.number().optional(),
});
export type MachineRecord = z.infer<typeof machineRecordSchema>;

/** The process that loads for a replica's next attempt, and the room that is reserved for it. */
const successorSchema = z.object({
  machine: z.string(),
  reason: z.string(),
  resources: reservationSchema,
  gpus: z.array(z.int()),
  /** The dataflow's graph and the replica's `target`, as they were when it was planned. */
  graph: digestSchema,
  target: z.string().optional(),
  loaded: z.boolean(),
});
export type Successor = z.infer<typeof successorSchema>;

const replicaRecordSchema = attemptSchema.extend({
  machine: z.string(),
  reason: z.string(),
  resources: reservationSchema,
  gpus: z.array(z.int()),
  dynamic: z.boolean(),
  /** Its program has no ports and does not use the node API. It is ended once the other nodes have finished. */
  helper: z.boolean().optional(),
  state: replicaStateSchema,
  pid: z.int().nullable(),
  restarts: z.int(),
  detail: z.string().nullable(),
  malformed: z.int(),
  /**
   * The graph and code of this attempt. They differ from the dataflow's while a change is under way, or if a change
   * did not touch this node.
   */
  graph: digestSchema,
  code: codeSchema,
  restart: restartSchema.optional(),
  durable: z.boolean(),
  /** Its node has `on_failure: continue`. */
  continues: z.boolean().optional(),
  /** It has failed for good, and the nodes that do not depend on it were left running. */
  isolated: z.boolean().optional(),
  /** The node whose failure stops this replica, although the dataflow goes on. */
  failedUpstream: z.string().optional(),
  generation: z.int(),
  /** The epoch in which the replica's ledger began. */
  since: z.int(),
  /** The replicas of the last generation, whose state this one inherits. */
  parents: parentsSchema,
  /** When this attempt began, or may begin. */
  bornAt: z.number(),
  /** The times of the restarts that `max_restarts` counts, and how many short attempts it has had in a row. */
  failures: z.array(z.number()),
  streak: z.int(),
  outcome: z.enum([...outcomeSchema.options, "lost"]).optional(),
  /**
   * What this attempt waits for before it begins: its restart `delay`, a `placement`, its `siblings` (the other
   * replicas of its generation) to drain, or under `--watch` a `change` of its files.
   */
  hold: z.enum(["delay", "placement", "siblings", "change"]).optional(),
  /** Why no machine can take the replica. */
  waiting: z.string().optional(),
  /** Whether it has been asked to hand over to its next attempt. */
  handover: z.boolean().optional(),
  /** With `preload`, the handover waits until this has loaded. Null if the handover has to do without one. */
  successor: successorSchema.nullable().optional(),
  /** The machine that it is to move to, and the machine that replaces the pin from its file. */
  target: z.string().optional(),
  pin: z.string().optional(),
  /** Whether the replica has been removed from the graph. */
  removed: z.boolean().optional(),
  results: resultsSchema.optional(),
  /** The last few messages that it was handling when its attempts failed. */
  suspects: z.array(suspectSchema).optional(),
});
export type ReplicaRecord = z.infer<typeof replicaRecordSchema>;

/** A successor counts only while its replica runs and is to hand over. */
export function successorOf({ successor, handover, state }: ReplicaRecord): Successor | undefined {
  return (handover && !hasEnded(state) && successor) || undefined;
}

/** The totals of one attempt. Each is a record of its own, since a large graph's histograms would not fit in one. */
export const totalsRecordSchema = attemptSchema.extend({
  version,
  dataflow: z.string(),
  cpuMs: z.number(),
  ...readingsSchema.pick({ inputs: true, outputs: true, heldMs: true, droppedSpans: true }).shape,
});
export type TotalsRecord = z.infer<typeof totalsRecordSchema>;

/**
 * The epoch in which the replica's present streams began. A durable replica's streams continue through its restarts.
 */
export function lineageOf({ durable, since, epoch }: ReplicaRecord): number {
  return durable ? since : epoch;
}

const edgeEndsSchema = z.object({
  from: z.object({ node: z.string(), output: z.string() }),
  to: z.object({ node: z.string(), input: z.string() }),
});
/** The two ports of an edge. */
export type EdgeEnds = z.infer<typeof edgeEndsSchema>;

export const dataflowRecordSchema = dataflowSummarySchema.extend({
  version,
  /** The graph is a blob, since it may be larger than a record can be. */
  graph: digestSchema,
  code: codeSchema,
  /** `asked` is false when the coordinator itself winds the dataflow down. */
  stop: z.object({ graceMs: z.number(), asked: z.boolean() }).nullable(),
  /** Whether it runs under `run --watch`, where a failed node waits for an edit. */
  watched: z.boolean(),
  replicas: z.array(replicaRecordSchema),
  /** Every machine that has had a replica, and so has logs. */
  machines: z.array(z.string()),
  generations: generationsSchema,
  /** The nodes whose old generation is still draining, with its inputs. */
  retiring: z.array(z.object({ node: z.string(), edges: retiredEdgesSchema })),
  /**
   * Message counts, by `streamKey`. They are stored with each change of state; between those, daemons report them
   * again.
   */
  streams: z.record(z.string(), countsSchema),
  /** The edges that `apply` has removed, oldest first. The totals still name them, by their `edgeId`. */
  removedEdges: z.array(edgeEndsSchema).optional(),
  /** The dead letters, oldest first. Their contents are blobs. */
  letters: z.array(deadLetterEntrySchema).optional(),
  /** The runtime parameters. */
  overrides: z.array(overrideSchema).optional(),
});
export type DataflowRecord = z.infer<typeof dataflowRecordSchema>;
