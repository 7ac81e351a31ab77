/**
 * What daemons and the coordinator say to each other. A daemon joins over HTTP and then sends heartbeats through the
 * hub. Each heartbeat reports all that the daemon runs, and each answer holds all that it should run, so any of them
 * may be lost or repeated.
 */

import { z } from "zod";
import { resourcesSchema } from "../../graph/graph.ts";
import { codeSchema, digestSchema, loadingSchema, replicaStateSchema, ticketSchema } from "./api.ts";
import { call } from "./call.ts";
import { deadLetterInstructionsSchema, deadLetterProgressSchema, messageNameSchema } from "./dead-letters.ts";
import type { EdgeSpec } from "./edge-spec.ts";
import { logFeedRequestSchema, logFeedSchema, logPageSchema, logRequestSchema } from "./logs.ts";
import { overrideSchema, paramOwnerSchema } from "./params.ts";
import { readingsSchema } from "./readings-schema.ts";

/** Covers every message here, the edge protocol and the bundle format. Both sides must have the same. */
export const PROTOCOL = 1;
/** The daemon can read a graph of version 3. */
export const GRAPH_3_FEATURE = "graph-3";
/** What this release's daemons can do, and earlier ones of the same protocol cannot. */
export const FEATURES = ["stop-replica", "params", GRAPH_3_FEATURE];
/** Features that depend on the machine too: it can confine nodes, and it can enforce their resources with cgroups. */
export const SANDBOX_FEATURE = "sandbox";
export const CGROUPS_FEATURE = "cgroups";
/** The labels that a daemon gives its machine for the GPUs that it has detected. */
export const GPU_LABELS = { model: "gpu.model", memory: "gpu.memory" };
export const HEARTBEAT_MS = 500;
/** The object store for bundles and graphs, each named by its SHA-256 digest, and for dead letters. */
export const BLOBS = "headrace-code";

const count = z.int().nonnegative();
const id = z.string().regex(/^[0-9a-f]{12}$/);
const addressSchema = z.object({ host: z.union([z.ipv4(), z.ipv6()]), port: z.int().min(1).max(65535) });

export const machineIdSchema = z
  .string()
  .regex(/^\P{Cc}{1,128}$/u, "A machine's id is 1 to 128 characters, with no control characters.");

export const joinRequestSchema = z.object({
  protocol: z.int(),
  version: z.string(),
  machine: machineIdSchema,
  /** The machine's public key in PEM, for its certificate. */
  publicKey: z.string().max(4096),
  /** The machine's own address, the one at which it reached the coordinator, and how the first was found. */
  host: addressSchema.shape.host,
  dialled: addressSchema.shape.host,
  advertised: z.enum(["given", "detected", "none"]),
});
export type JoinRequest = z.infer<typeof joinRequestSchema>;

/** In the URLs, this host name stands for the one at which the daemon reached the coordinator. */
export const SAME_HOST = "coordinator.invalid";

const routePassword = z.string().regex(/^\w+$/);

/** What an existing NATS cluster may ask of a client, each as the text of its file. */
const natsSecuritySchema = z
  .object({
    creds: z.string(),
    nkey: z.string().regex(/^\w+$/),
    ca: z.string(),
    cert: z.string(),
    key: z.string(),
  })
  .partial();
export type NatsSecurity = z.infer<typeof natsSecuritySchema>;

export const joinResponseSchema = z.object({
  /** The machine's own token, for joining again. */
  token: z.string(),
  hubUrls: z.array(z.string()),
  leafUrls: z.array(z.string()),
  hubAuthority: z.string().optional(),
  hubSecurity: natsSecuritySchema.optional(),
  inbox: z.string().optional(),
  /** Whether the machine has no direct routes, so that the hub carries its data. */
  relayed: z.boolean(),
  routePassword,
  routeTls: z.object({ authority: z.string(), certificate: z.string() }).optional(),
});
export type JoinResponse = z.infer<typeof joinResponseSchema>;

/** One attempt of one replica: its process from one start to one end. The epoch numbers the attempts. */
export const attemptSchema = z.object({ node: z.string(), replica: count, epoch: count });
export type Attempt = z.infer<typeof attemptSchema>;

/** What a replica's process group takes of its machine. */
const usageSchema = z.object({
  /** CPUs kept busy since the sample before; null in the first. */
  cpu: z.number().nullable(),
  cpuMs: z.number(),
  /** Resident bytes. */
  memory: count,
});
export type Usage = z.infer<typeof usageSchema>;

/** The JSON Schemas of a node's typed ports. */
export const portTypesSchema = z.array(
  z.object({ side: z.enum(["input", "output"]), id: z.string(), type: z.unknown() }),
);
export type PortTypes = z.infer<typeof portTypesSchema>;

export const resultsSchema = z.array(z.object({ operator: z.string(), value: z.unknown() }));

/** Why an attempt ended without failing: it handed over, with or without draining, or all of its inputs had closed. */
export const outcomeSchema = z.enum(["suspended", "drained", "complete"]);
export type Outcome = z.infer<typeof outcomeSchema>;

export const replicaReportSchema = attemptSchema.extend({
  outcome: outcomeSchema.optional(),
  /** It has no ports and has not connected, so it does not keep its dataflow running. */
  helper: z.boolean().optional(),
  /** It has asked for the whole dataflow to be stopped. */
  stopsDataflow: z.boolean().optional(),
  /** Once it has failed: the message that it was handling, if that is known. */
  handling: messageNameSchema.optional(),
  letters: z.array(deadLetterProgressSchema).optional(),
  loading: loadingSchema.optional(),
  /** The types of its ports. They are sent until the dataflow has started. */
  types: portTypesSchema.optional(),
  /** What its operators ended with, once it has ended. */
  results: resultsSchema.optional(),
  dataflow: id,
  state: replicaStateSchema,
  pid: z.int().nullable(),
  detail: z.string().nullable(),
  /** For how long its event loop has been running without being blocked. */
  responsiveMs: z.number(),
  readings: readingsSchema,
  /** Left out unless its process runs and has been sampled. */
  usage: usageSchema.optional(),
});
export type ReplicaReport = z.infer<typeof replicaReportSchema>;

/** A process that loads ahead of its attempt. It has `loaded` once it has asked to connect. */
const preloadReportSchema = attemptSchema.extend({
  dataflow: id,
  graph: digestSchema,
  state: z.enum(["loading", "loaded", "ended"]),
});
export type PreloadReport = z.infer<typeof preloadReportSchema>;

export const machineSchema = z.object({
  id: machineIdSchema,
  /** Identifies one run of the machine's daemon. */
  session: id,
  version: z.string(),
  features: z.array(z.string()).optional(),
  labels: z.record(z.string(), z.string()),
  capacity: resourcesSchema,
  /** The bytes of memory on each GPU, or 0 where that is not known. */
  gpuMemory: z.array(z.number().nonnegative()).optional(),
  /** Where other machines dial its NATS server. Null if the hub relays its data. */
  route: addressSchema.nullable(),
});
export type Machine = z.infer<typeof machineSchema>;

/** The `EdgeSpec`s of a node's old generation. They come from the coordinator itself, so they are not checked again. */
export const retiredEdgesSchema = z.array(
  z.custom<EdgeSpec>((value) => typeof value === "object" && value !== null),
);

export const generationsSchema = z.array(z.object({ node: z.string(), generation: count }));

/** The replicas of the last generation, whose state a new one inherits. */
export const parentsSchema = z.array(z.object({ replica: count, since: count }));

const stopSchema = z.object({
  graceMs: z.number(),
  failed: z.boolean(),
  /** Some replica that is not a helper has yet to end. */
  nodesRemain: z.boolean().optional(),
});

const desiredReplicaSchema = attemptSchema.extend({
  gpus: z.array(count),
  graph: digestSchema,
  code: codeSchema,
  generation: count,
  /** The epoch in which the replica's ledger began. */
  since: count,
  parents: parentsSchema,
  /** Asks the replica to hand over to its next attempt: between two events, or once its inputs are drained. */
  suspend: z.enum(["now", "drained"]).optional(),
  letters: deadLetterInstructionsSchema.optional(),
  /** In place of the dataflow's `stop`, for one that depends on a failed node. */
  stop: stopSchema.optional(),
  /** Its node's runtime parameters. */
  overrides: z.array(overrideSchema).optional(),
});
export type DesiredReplica = z.infer<typeof desiredReplicaSchema>;

export const assignmentSchema = z.object({
  id,
  name: z.string(),
  /** The present graph, which says who each node's consumers are. */
  graph: digestSchema,
  /** Of the nodes whose generation is not 0. */
  generations: generationsSchema,
  retired: retiredEdgesSchema,
  /** Whether every edge is connected, so that the nodes may begin. */
  started: z.boolean(),
  stop: stopSchema.nullable(),
  /** What should be running on this machine. An attempt keeps the graph and the code that it began with. */
  replicas: z.array(desiredReplicaSchema),
  /** Attempts that are yet to begin, whose processes should load meanwhile. */
  preloads: z.array(desiredReplicaSchema).optional(),
  /** The replicas, on any machine, that are past their first attempt or have ended for good. */
  lives: z.array(attemptSchema.extend({ lineage: count, ended: z.boolean() })),
  /** The nodes that have failed for good, each with the first line of its error. */
  failures: z.array(z.object({ node: z.string(), error: z.string() })).optional(),
  /** The length of each stream whose producer is gone. */
  sent: z.record(z.string(), count),
});
export type Assignment = z.infer<typeof assignmentSchema>;

export const desiredStateSchema = z.object({
  revision: z.string(),
  assignments: z.array(assignmentSchema),
  /** The dataflows whose logs, and the bundles, that are still wanted. */
  keep: z.array(z.string()),
  routes: z.array(addressSchema),
  routePassword,
  /** The coordinator's `OTEL_*` variables. */
  telemetry: z.record(z.string(), z.string()),
});
export type DesiredState = z.infer<typeof desiredStateSchema>;

const heartbeatSchema = z.object({
  protocol: z.literal(PROTOCOL),
  machine: machineSchema,
  /** The revision of the desired state that the daemon has. */
  revision: z.string(),
  replicas: z.array(replicaReportSchema),
  preloads: z.array(preloadReportSchema).optional(),
  /** Whether the daemon is shutting down. */
  leaving: z.boolean(),
  /** How far its wall clock is ahead of the coordinator's. */
  clockOffsetMs: z.number(),
});
export type Heartbeat = z.infer<typeof heartbeatSchema>;

const heartbeatAnswerSchema = z.object({
  /** Cluster time when the heartbeat arrived, and when it was answered. */
  receivedAt: z.number(),
  answeredAt: z.number(),
  /** The machine's desired state. It is left out while it has not changed. */
  orders: desiredStateSchema.optional(),
});
export type HeartbeatAnswer = z.infer<typeof heartbeatAnswerSchema>;

export const coordinatorCalls = {
  /** Shows that a daemon is alive, although its heartbeat may be late. */
  keepAlive: call("keep-alive", z.object({ machine: machineIdSchema, session: id }), z.null()),
  heartbeat: call("heartbeat", heartbeatSchema, heartbeatAnswerSchema),
  /** On behalf of `node`, which sends `dora/logs`. */
  logFeed: call("logFeed", logFeedRequestSchema.extend({ dataflow: id, node: z.string() }), logFeedSchema),
};

export const daemonCalls = {
  /** Asks for a heartbeat now. */
  nudge: call("nudge", z.null(), z.null()),
  /** Pings another daemon for this long. The answer says whether that has answered. */
  ping: call("ping", z.object({ session: id, forMs: z.number() }), z.boolean()),
  logs: call("logs", logRequestSchema.extend({ dataflow: id }), logPageSchema.omit({ unreachable: true })),
  ticket: call("ticket", z.object({ dataflow: id, node: z.string() }), ticketSchema),
  /** Asks a node whether it accepts these runtime parameters, and whether it must restart to read them. */
  checkParams: call(
    "checkParams",
    paramOwnerSchema.extend({ dataflow: id, overrides: z.array(overrideSchema) }),
    z.object({ restart: z.boolean() }),
  ),
};
