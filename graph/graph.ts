/** The validated graph: one spelling for everything, defaults filled in. It is plain JSON, sent and stored. */
import { z } from "zod";
import { maxDurationMs } from "./text/quantities.ts";

export const maxNodes = 2000;
export const maxOperators = 5000;
export const maxReplicas = 256;
/** The limit for all nodes together. */
export const maxTotalReplicas = 4096;
export const maxQueueSize = 65_536;
export const maxSourceLength = 2 ** 20;
export const maxRotatedFiles = 100;
export const defaultStartTimeoutMs = 30_000;
export const queuePolicies = ["backpressure", "drop_oldest", "pull"] as const;
export const isolations = ["none", "strict"] as const;
export type Isolation = (typeof isolations)[number];

const name = z.string().min(1);
const milliseconds = z.number().positive().max(maxDurationMs);

/** The checksum of the file that a `path` names, in lower-case hexadecimal. */
const sha256 = z.string().regex(/^[0-9a-f]{64}$/);

export const resourcesSchema = z.object({
  cpus: z.number().nonnegative(),
  /** Bytes. */
  memory: z.number().nonnegative(),
  gpus: z.int().nonnegative(),
});
export type Resources = z.infer<typeof resourcesSchema>;

/** A replica takes whole GPUs, or a part of one. */
export const isGpuAmount = (gpus: number): boolean => gpus < 1 || Number.isInteger(gpus);

/** What one replica reserves. */
export const reservationSchema = resourcesSchema.extend({
  gpus: z.number().nonnegative().refine(isGpuAmount),
  /** Bytes, on each of its GPUs. */
  gpuMemory: z.number().positive().optional(),
});
export type Reservation = z.infer<typeof reservationSchema>;

export const inputSchema = z.object({
  id: name,
  source: z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("output"), node: name, output: name }),
    z.object({ kind: z.literal("timer"), periodMs: milliseconds }),
  ]),
  policy: z.enum(queuePolicies),
  /** Messages that may wait for the consumer. */
  queueSize: z.int().positive().max(maxQueueSize),
  /** On a pulled input: only the consumer's own requests ask for messages. */
  manual: z.boolean().optional(),
  /** Its consumer is told when nothing has come for this long. */
  timeoutMs: milliseconds.optional(),
  /** The most that a message should have taken since its source, when the consumer has finished with it. */
  budgetMs: milliseconds.optional(),
  /** Its consumer never waits for a send, so it makes no cycle. */
  feedback: z.boolean().optional(),
  /** The field that decides which replica gets a record. */
  partitionBy: name.optional(),
  /**
   * A query is a pair of edges. The `server` side receives requests here and replies on `output`; the `client`
   * side sends requests on `output` and receives replies here. `name` is what that side's author calls it.
   */
  query: z.object({ side: z.enum(["server", "client"]), name, output: name }).optional(),
});
export type Input = z.infer<typeof inputSchema>;

export const operatorSchema = z.object({
  /** Its ports are the node's ports that begin with `id/`. A node's only operator may have the id "", and all ports. */
  id: z.string(),
  /** A module whose default export is the operator, or a URL. */
  path: name,
  /** What `path` is, if it is not such a module. */
  kind: z.enum(["python", "shared-library", "wasm"]).optional(),
  /** The conda environment in which a Python operator runs, and with it the whole node. */
  condaEnv: name.optional(),
  sha256: sha256.optional(),
  params: z.record(z.string(), z.json()),
  /** Among the operators that have events, the one with the highest priority goes first. */
  priority: z.number(),
  deadlineMs: milliseconds.optional(),
});
export type OperatorSpec = z.infer<typeof operatorSchema>;

export const restartSchema = z.object({
  when: z.enum(["on-failure", "always"]),
  /** The most restarts, within the window if there is one. 0 is no limit. */
  max: z.int().nonnegative(),
  windowMs: milliseconds.optional(),
  delayMs: z.number().nonnegative().max(maxDurationMs),
  maxDelayMs: z.number().nonnegative().max(maxDurationMs),
  /**
   * How often a message that crashes the node is tried before it is set aside. 0 is no limit; absent is
   * `defaultMaxTries`.
   */
  maxTries: z.int().nonnegative().optional(),
});

export const gitReferenceKinds = ["branch", "tag", "rev"] as const;
/** These patterns make sure that git cannot take a repository for an option, or a reference for a refspec. */
export const gitRepositoryPattern = /^(?!-)\P{Cc}+$/u;
export const gitReferencePattern = /^(?!-)[^\p{Cc}\s:*?[\\]+$/u;

const gitSchema = z.object({
  repository: z.string().regex(gitRepositoryPattern),
  /** Absent for the repository's default branch. */
  reference: z
    .object({ kind: z.enum(gitReferenceKinds), name: z.string().regex(gitReferencePattern) })
    .optional(),
});
export type GitSource = z.infer<typeof gitSchema>;

/** One line that an installer cannot take for an option. */
export const requirementPattern = /^[^-\s\p{Cc}]\P{Cc}*$/u;
/** A version, or PEP 440's comparisons with commas between them. */
export const pythonVersionPattern =
  /^(?: *(?:(?:[<>]=?|[=!~]=) *)?\d+(?:\.\d+){0,2}(?:\.\*)? *(?:,(?!$)|$))+$/;

/** With neither a file nor packages, those of the inline metadata of the node's script are installed. */
const pythonSchema = z.object({
  /** The path of a requirements file. */
  file: name.optional(),
  packages: z.array(z.string().regex(requirementPattern)).optional(),
  version: z.string().regex(pythonVersionPattern).optional(),
});

export const nodeSchema = z.object({
  id: name,
  program: z.discriminatedUnion("kind", [
    /** A script, an executable, a command on PATH or a URL. */
    z.object({ kind: z.literal("path"), path: name, sha256: sha256.optional() }),
    /** Started by hand or, if `awaited`, by the program that runs the dataflow. The start then waits for it. */
    z.object({ kind: z.literal("dynamic"), awaited: z.boolean().optional() }),
    /** Headrace's own host, for the node's `operators`. */
    z.object({ kind: z.literal("host") }),
    /** Headrace's bridge to ROS 2, with what compile/ros2-bridge.ts has made for it. */
    z.object({ kind: z.literal("ros2"), settings: z.record(z.string(), z.json()) }),
  ]),
  /** With a dynamic program, whoever starts it hosts them. */
  operators: z.array(operatorSchema).min(1).max(maxOperators).optional(),
  /** How long a message may take from its arrival until the node has finished with it. */
  deadlineMs: milliseconds.optional(),
  args: z.array(z.string()),
  /** Values may still hold `$VAR`: the node's machine expands them. */
  env: z.record(z.string(), z.string()),
  /** A shell script. */
  build: z.string().optional(),
  /** Its own Python environment. */
  python: pythonSchema.optional(),
  /** Its clone takes the place of the dataflow's folder as the start of `workingDirectory`. */
  git: gitSchema.optional(),
  workingDirectory: z.string().optional(),
  params: z.record(z.string(), z.json()),
  inputs: z.array(inputSchema),
  outputs: z.array(name),
  /** The output on which the daemon sends the lines that the process writes. */
  sendStdoutAs: name.optional(),
  /** The same, for its structured log entries. */
  sendLogsAs: name.optional(),
  log: z
    .object({
      /** The lowest level that is kept. */
      level: z.enum(["debug", "info", "warn", "error"]).optional(),
      fileBytes: z.number().positive().optional(),
      rotatedFiles: z.int().nonnegative().max(maxRotatedFiles).optional(),
    })
    .optional(),
  replicas: z.int().positive().max(maxReplicas),
  /** Absent for a node that is never restarted. */
  restart: restartSchema.optional(),
  durable: z.boolean().optional(),
  /** In a planned change, its next process loads before the present one stops. */
  preload: z.boolean().optional(),
  /** If it fails for good, only the nodes that depend on it are stopped. */
  continuesOnFailure: z.boolean().optional(),
  /** Part of its state is on its machine's disk, so it is pinned to where it first runs. */
  stays: z.boolean().optional(),
  /** It is killed after this long in one event, or without a turn of its event loop. */
  healthCheckMs: milliseconds.optional(),
  /** A digest of the node's source files, so that a change in them counts as a change of the node. */
  fingerprint: z.string().max(64).optional(),
  cpuAffinity: z.array(z.int().nonnegative()).optional(),
  /** How long the node may take from its launch until it connects. With the default, one that has ports gets longer. */
  startTimeoutMs: milliseconds,
  /** The file asks for just the default's length, which is then kept to. */
  startTimeoutGiven: z.boolean().optional(),
  /** It has no ports, but a `start_timeout` of its own, so the start waits for it to connect. */
  connects: z.boolean().optional(),
  /** If it is confined: its build has the network, or `all` of its programs do. */
  network: z.enum(["build", "all"]).optional(),
  deploy: z.object({
    /** It runs only on a machine that can confine it. */
    isolation: z.literal("strict").optional(),
    machine: name.optional(),
    labels: z.record(z.string(), z.string()),
    resources: reservationSchema,
  }),
});
export type GraphNode = z.infer<typeof nodeSchema>;

export const graphSchema = z.object({
  /** See version.ts. A release that knows nothing of isolation refuses 2, rather than run it unconfined. */
  version: z.literal([1, 2, 3]),
  name: name.optional(),
  /** Timers do not keep a node alive once its other inputs have closed. */
  exitWhenNodesFinish: z.boolean(),
  /** Modules that extend Headrace for this dataflow. */
  plugins: z.array(name).optional(),
  nodes: z.array(nodeSchema).min(1).max(maxNodes),
  /** The YAML that it was made from, for the editor. Absent if more went into it, such as modules. */
  source: z.string().max(maxSourceLength).optional(),
});
export type Graph = z.infer<typeof graphSchema>;
