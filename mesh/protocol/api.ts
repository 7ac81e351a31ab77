/** The bodies of the coordinator's HTTP API. */
import { z } from "zod";
import { errorCodes } from "../../graph/errors.ts";
import { graphSchema, resourcesSchema } from "../../graph/graph.ts";

export const errorBodySchema = z.object({ code: z.enum(errorCodes), message: z.string() });

export const machineStatusSchema = z.object({
  id: z.string(),
  state: z.enum(["ready", "draining", "lost"]),
  labels: z.record(z.string(), z.string()),
  capacity: resourcesSchema,
  reserved: resourcesSchema.extend({ gpus: z.number().nonnegative() }),
  /** The bytes of all its GPUs together, if they are known. */
  gpuMemory: z.object({ capacity: z.number(), reserved: z.number() }).optional(),
  /** What its replicas use: CPUs kept busy, and resident bytes. */
  used: resourcesSchema.omit({ gpus: true }),
  /** Replicas that are placed here and have not ended. */
  nodes: z.int(),
  version: z.string(),
  /** How far its wall clock is ahead of the coordinator's. Null while it is not heard from. */
  clockOffsetMs: z.number().nullable(),
});
export type MachineStatus = z.infer<typeof machineStatusSchema>;

export const planSchema = z.object({
  nodes: z.array(
    z.object({
      id: z.string(),
      replica: z.int(),
      machine: z.string(),
      reason: z.string(),
      /** The numbers of the GPUs that it would get, if any. */
      gpus: z.array(z.int()).optional(),
    }),
  ),
});
export type Plan = z.infer<typeof planSchema>;

export const digestSchema = z.string().regex(/^[0-9a-f]{64}$/, "expected a SHA-256 digest in hex");

/** A dataflow's files: an uploaded bundle, or a folder that every daemon can already see. */
export const codeSchema = z.union([z.object({ bundle: digestSchema }), z.object({ folder: z.string() })]);
export type Code = z.infer<typeof codeSchema>;

export const startRequestSchema = z.object({
  name: z.string(),
  graph: graphSchema,
  code: codeSchema,
  /** Under `--watch`: a node that fails waits for the next edit, and fails nothing else. */
  watched: z.boolean().optional(),
});
export type StartRequest = z.infer<typeof startRequestSchema>;

export const selectionSchema = z.object({
  node: z.string().optional(),
  replica: z.int().nonnegative().optional(),
});

export const applyRequestSchema = z.object({
  graph: graphSchema,
  code: codeSchema,
  dryRun: z.boolean().optional(),
});

/** A node is `replaced` if its inputs or its number of replicas differ, and `restarted` for any other difference. */
const changeSchema = z.object({
  node: z.string(),
  kind: z.enum(["added", "removed", "replaced", "restarted"]),
});
export type Change = z.infer<typeof changeSchema>;
export const changesSchema = z.object({ changes: z.array(changeSchema) });

export const DEFAULT_GRACE_MS = 5000;
export const stopRequestSchema = z.object({
  /** How long nodes have to end by themselves before TERM. */
  graceMs: z.number().nonnegative().max(3_600_000).default(DEFAULT_GRACE_MS),
});

export const replicaStateSchema = z.enum([
  "pending",
  "building",
  /** Launched, but not all of its edges are live. */
  "starting",
  /** A dynamic node that nobody has started yet. */
  "waiting",
  "running",
  "finished",
  "failed",
  "stopped",
]);
export type ReplicaState = z.infer<typeof replicaStateSchema>;

/** What a replica that does not run yet is doing. `forMs` counts from the beginning of its build, or from its launch. */
export const loadingSchema = z.object({
  phase: z.enum(["building", "launched", "connected"]),
  forMs: z.number(),
  lastLine: z.string().optional(),
});

export const dataflowStateSchema = z.enum(["pending", "running", "finished", "failed", "stopped"]);
export type DataflowState = z.infer<typeof dataflowStateSchema>;

export function hasEnded(state: DataflowState | ReplicaState): boolean {
  return state === "finished" || state === "failed" || state === "stopped";
}

export const dataflowSummarySchema = z.object({
  id: z.string(),
  name: z.string(),
  state: dataflowStateSchema,
  /** Milliseconds since 1970. */
  startedAt: z.number(),
  endedAt: z.number().nullable(),
  /** The first cause of a failure. It is set as soon as it is known, while the other nodes still stop. */
  error: z.string().nullable(),
});
export type DataflowSummary = z.infer<typeof dataflowSummarySchema>;

/** The time from when a message leaves its sender to when its consumer gets it. Null if there were no messages. */
const latencySchema = z.object({ p50Ms: z.number().nullable(), p99Ms: z.number().nullable() });

/** Messages and bytes a second. These, like all rates and shares, are of the last few seconds. */
const rates = { rate: z.number(), bytesPerSecond: z.number() };

const edgeStatusSchema = z.object({
  from: z.string(),
  to: z.string(),
  sent: z.int(),
  delivered: z.int(),
  /** How many records the delivered messages held, less the dead letters. */
  records: z.int().default(0),
  dropped: z.int(),
  /** Sent, and neither dropped nor finished with. */
  queued: z.int(),
  /** The bytes that the consumer has taken. The rates count the same messages. */
  bytes: z.number(),
  ...rates,
  ...latencySchema.shape,
  recent: latencySchema,
  /** Messages that the consumer finished after its `deadline`. */
  missedDeadlines: z.int(),
  /** The input's `latency_budget`, and how many messages were older when they were finished. Absent without one. */
  budgetMs: z.number().optional(),
  overBudget: z.int().optional(),
  /** The share of the time for which a sender waited for this edge. */
  heldBack: z.number(),
});
export type EdgeStatus = z.infer<typeof edgeStatusSchema>;

export const dataflowStatusSchema = dataflowSummarySchema.extend({
  nodes: z.array(
    z.object({
      id: z.string(),
      replica: z.int(),
      machine: z.string(),
      state: replicaStateSchema,
      pid: z.int().nullable(),
      /** How often it was restarted after a failure. A planned change raises only its epoch. */
      restarts: z.int(),
      epoch: z.int(),
      /** A move, a restart or another planned change of it is under way. */
      changing: z.boolean(),
      /** Why it is on this machine. */
      reason: z.string(),
      /** Why it failed, or how it had to be stopped. */
      detail: z.string().nullable(),
      /** CPUs kept busy, and resident bytes, with its children's. Null unless it runs. */
      cpu: z.number().nullable(),
      memory: z.number().nullable(),
      cpuMs: z.number(),
      /** The share of the time spent on events, less that held back. Null if no edge leads to it. */
      busy: z.number().nullable(),
      /** The share of the time for which its sends waited. */
      heldBack: z.number().nullable(),
      /** The mean number of messages or records in its batches. Absent unless it takes batches. */
      batchSize: z.number().optional(),
      droppedSpans: z.int(),
    }),
  ),
  edges: z.array(edgeStatusSchema),
  /** Every output, as "node/output", whether or not an edge leaves it. */
  outputs: z.array(z.object({ id: z.string(), messages: z.int(), bytes: z.number(), ...rates })),
  droppedSpans: z.int(),
  /** The node that the others wait for, and the edge into it. Null when nothing is backed up. */
  bottleneck: z
    .object({
      node: z.string(),
      replica: z.int(),
      edge: z.object({ from: z.string(), to: z.string() }),
      reason: z.string(),
    })
    .nullable(),
  /** What sinks and operators have returned. `node` is a node's id, or `node/operator`. */
  results: z.array(z.object({ node: z.string(), replica: z.int(), value: z.unknown() })),
  /** The replicas that it is waiting for, if any. */
  loading: z
    .array(loadingSchema.extend({ node: z.string(), replica: z.int(), machine: z.string() }))
    .optional(),
  /** What a person should know, as whole sentences: a node that had to be killed, a broken edge. */
  warnings: z.array(z.string()),
});
export type DataflowStatus = z.infer<typeof dataflowStatusSchema>;

/** What lets a process become a node: its daemon's socket, and the secret to log in with. */
export const ticketSchema = z.object({ machine: z.string(), socket: z.string(), secret: z.string() });
export type Ticket = z.infer<typeof ticketSchema>;
