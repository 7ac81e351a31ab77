/** What a node and its daemon say to each other: one JSON message a line, on the daemon's private Unix socket. */

import { z } from "zod";
import type { ErrorCode } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { ringSnapshotSchema, spanSchema } from "../telemetry/span.ts";
import { type DeadLetterInstructions, deadLetterProgressSchema, messageNameSchema } from "./dead-letters.ts";
import type { EdgeSpec } from "./edge-spec.ts";
import { statementSchema } from "./logs.ts";
import { type Assignment, outcomeSchema, portTypesSchema } from "./machine.ts";
import type { Override } from "./params.ts";
import { readingsSchema } from "./readings-schema.ts";

export const fromNodeSchema = z.discriminatedUnion("type", [
  z.object({ type: z.literal("hello"), protocol: z.int(), secret: z.string(), pid: z.int() }),
  /** The node's outgoing edges are connected. */
  z.object({ type: z.literal("ready"), types: portTypesSchema.optional() }),
  z.object({ type: z.literal("result"), operator: z.string(), value: z.unknown() }),
  z.object({ type: z.literal("readings"), readings: readingsSchema }),
  z.object({ type: z.literal("spans"), spans: z.array(spanSchema) }),
  /** From a node that is ending, since the traces of its last messages may yet be kept. */
  z.object({ type: z.literal("timings"), snapshot: ringSnapshotSchema }),
  statementSchema.extend({ type: z.literal("log") }),
  z.object({ type: z.literal("injected"), id: z.int(), error: z.string().optional() }),
  /** The answer to `checkParams`. */
  z.object({
    type: z.literal("paramsChecked"),
    id: z.int(),
    error: z.string().optional(),
    restart: z.boolean(),
  }),
  /** The node wants the whole dataflow to stop. */
  z.object({ type: z.literal("stopDataflow") }),
  /** One of `nodeCalls`. */
  z.object({ type: z.literal("call"), id: z.int(), name: z.string(), request: z.unknown() }),
  /** The node is between events, and waits only for its consumers before it hands over. */
  z.object({ type: z.literal("parked") }),
  /** The message to blame if this attempt fails now, or none. */
  z.object({ type: z.literal("handling"), message: messageNameSchema.optional() }),
  deadLetterProgressSchema.extend({ type: z.literal("letter") }),
  /** For the health check: the node's event loop is running. It is `stuck` if one event has taken too long. */
  z.object({ type: z.literal("pulse"), stuck: z.boolean() }),
  /** The node has closed, or is exiting with this code. */
  z.object({
    type: z.literal("goodbye"),
    code: z.int(),
    cause: z.string().optional(),
    outcome: outcomeSchema.optional(),
  }),
]);
export type FromNode = z.infer<typeof fromNodeSchema>;

/** The configuration that a node is given once, when it connects. */
export interface Setup {
  dataflow: { id: string; name: string };
  machine: string;
  node: Pick<
    GraphNode,
    | "id"
    | "params"
    | "inputs"
    | "outputs"
    | "replicas"
    | "operators"
    | "deadlineMs"
    | "restart"
    | "durable"
    | "healthCheckMs"
  >;
  /** The runtime parameters as this attempt begins. */
  overrides?: Override[];
  /** This machine's copy of the dataflow's folder. */
  folder: string;
  /** The plugins' paths, relative to that folder. */
  plugins?: string[];
  replica: number;
  epoch: number;
  /** The epoch in which the replica's ledger began, and the replicas whose state that ledger began with. */
  since: number;
  parents: Assignment["replicas"][number]["parents"];
  /** The edges that begin or end here. */
  edges: EdgeSpec[];
  exitWhenNodesFinish: boolean;
  nats: LinkTarget;
  memory?: MemoryPlace;
  links?: LinkPlace;
  /** The `OTEL_*` variables that apply to it. */
  telemetry: Record<string, string>;
}

/** What is known of the other nodes' attempts. */
export type Peers = Pick<Assignment, "lives" | "sent">;

/** The configuration that changes while a node runs. It is always sent whole. */
export interface LiveConfig extends Peers, Pick<Assignment, "started" | "stop" | "failures"> {
  /** The edges that begin here. */
  edges: EdgeSpec[];
  suspend?: "now" | "drained";
  letters?: DeadLetterInstructions;
  overrides?: Override[];
  clockOffset: number;
  taps: Tap[];
  /** The outputs whose own subject has a subscriber, on any machine or on the hub. */
  watched?: string[];
}

/** A watcher of an output. */
export interface Tap {
  id: string;
  output: string;
}

/** A message from `topic pub` or a hook, which the node is to send as its own. */
export interface Injection {
  output: string;
  /** An Arrow stream, in base64. */
  body: string;
  /** As `encodeMetadata` writes it. */
  metadata?: string;
}

/** Runtime parameters that are about to be set, for one operator or, if that is empty, for the node. */
export interface ParamCheck {
  operator: string;
  overrides: Override[];
}

/** A node trusts its daemon, and so does not load zod to check these. */
export type ToNode =
  | { type: "setup"; setup: Setup }
  | { type: "situation"; situation: LiveConfig }
  | ({ type: "inject"; id: number } & Injection)
  | ({ type: "checkParams"; id: number } & ParamCheck)
  | { type: "answer"; id: number; answer?: unknown; error?: { code: ErrorCode; message: string } }
  | { type: "notice"; name: string; notice: unknown }
  | { type: "refusal"; message: string };

export interface LinkTarget {
  host: string;
  port: number;
  /** A Unix socket that leads to that port, for a process that has no network. */
  path?: string | undefined;
  user: string;
  pass: string;
}

export interface MemoryPlace {
  /** The dataflow's folder in shared memory. */
  folder: string;
  /** The subfolder that this attempt writes to, and that its daemon removes afterwards. */
  own: string;
}

/** Where an attempt's direct links begin. */
export interface LinkPlace {
  /** The daemon's private folder of sockets. */
  folder: string;
  /** The names of the sockets on which the attempt may listen, and a program behind a proxy. */
  own: string;
  program: string;
}
