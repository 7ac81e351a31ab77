/** The validated graph: one spelling for everything, defaults filled in. It is plain JSON, sent and stored. */
import { z } from "zod";
import { maxDurationMs } from "./quantities.ts";

export const maxNodes = 2000;
export const maxQueueSize = 65_536;
export const queuePolicies = ["backpressure", "drop_oldest"] as const;

const name = z.string().min(1);
const milliseconds = z.number().positive().max(maxDurationMs);

export const resourcesSchema = z.object({
  cpus: z.number().nonnegative(),
  /** Bytes. */
  memory: z.number().nonnegative(),
  gpus: z.int().nonnegative(),
});
export type Resources = z.infer<typeof resourcesSchema>;

export const inputSchema = z.object({
  id: name,
  source: z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("output"), node: name, output: name }),
    z.object({ kind: z.literal("timer"), periodMs: milliseconds }),
  ]),
  policy: z.enum(queuePolicies),
  /** Messages that may wait for the consumer. */
  queueSize: z.int().positive().max(maxQueueSize),
});
export type Input = z.infer<typeof inputSchema>;

export const nodeSchema = z.object({
  id: name,
  program: z.discriminatedUnion("kind", [
    /** A script, an executable or a command on PATH. */
    z.object({ kind: z.literal("path"), path: name }),
    /** Started by hand. */
    z.object({ kind: z.literal("dynamic") }),
  ]),
  args: z.array(z.string()),
  /** Values may still hold `$VAR`: the node's machine expands them. */
  env: z.record(z.string(), z.string()),
  /** A shell script. */
  build: z.string().optional(),
  workingDirectory: z.string().optional(),
  params: z.record(z.string(), z.json()),
  inputs: z.array(inputSchema),
  outputs: z.array(name),
  /** The output on which the daemon sends the lines that the process writes. */
  sendStdoutAs: name.optional(),
  replicas: z.int().positive(),
  cpuAffinity: z.array(z.int().nonnegative()).optional(),
  /** How long the node may take from its launch until its edges are live. */
  startTimeoutMs: milliseconds,
  deploy: z.object({
    machine: name.optional(),
    labels: z.record(z.string(), z.string()),
    resources: resourcesSchema,
  }),
});
export type GraphNode = z.infer<typeof nodeSchema>;

export const graphSchema = z.object({
  version: z.literal(1),
  name: name.optional(),
  /** Timers do not keep a node alive once its other inputs have closed. */
  exitWhenNodesFinish: z.boolean(),
  nodes: z.array(nodeSchema).min(1).max(maxNodes),
});
export type Graph = z.infer<typeof graphSchema>;
