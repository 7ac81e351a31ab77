/**
 * The keys of a dataflow file. Validation, the JSON Schema and the tables in the docs all come from here.
 * To add a key, describe it below, give it its meaning in resolve.ts, and run `npm run schema`.
 */
import { z } from "zod";
import {
  isGpuAmount,
  isolations,
  maxNodes,
  maxOperators,
  maxQueueSize,
  maxReplicas,
  queuePolicies,
} from "../graph.ts";
import { unusedDeployKeys, unusedNodeKeys, unusedOperatorKeys, unusedTopKeys } from "./dora-keys.ts";
import { gitKeys } from "./git-keys.ts";
import { logKeys } from "./log-settings.ts";
import { pythonKeys } from "./python-keys.ts";
import { ros2Keys } from "./ros2-keys.ts";
import { parseQueryTarget, parseSource } from "./sources.ts";
import { bytes, delay, duration, filledText, json, literal, mapping, parsedBy, text } from "./values.ts";

const maxEntries = 1000;
const tooMany = `the limit is ${maxEntries} entries.`;

function dictionary<Value extends z.ZodType>(value: Value) {
  return z
    .record(z.string(), value)
    .refine((entries) => Object.keys(entries).length <= maxEntries, { error: tooMany, abort: true });
}

const variables = dictionary(text);
const env = z
  .union([variables, z.array(variables).max(maxEntries)])
  .refine((lists) => [lists].flat().flatMap(Object.keys).length <= maxEntries, tooMany);
const queuePolicy = z.enum(queuePolicies);
const source = z.string().transform(parsedBy(parseSource));

const sha256 = text
  .refine(
    (digest) => /^[0-9a-f]{64}$/i.test(digest),
    "it must be 64 hexadecimal digits, as sha256sum prints.",
  )
  .transform((digest) => digest.toLowerCase())
  .describe("The checksum of the file at `path`. Required for an `https://` URL.");
const title = text.describe("A title, for readers of the file.");
const note = text.describe("A note, for readers of the file.");
const params = z.record(z.string(), json);

export const resourcesKeys = mapping(
  {},
  {
    cpus: literal(z.number().min(0)).describe("CPUs to reserve; fractions are allowed. Default: 0."),
    memory: bytes.describe("Memory to reserve, such as `512MiB` or `8GiB`. Default: 0."),
    gpus: literal(
      z
        .number()
        .min(0)
        .max(9999)
        .refine(isGpuAmount, "it must be a whole number, or a part of one GPU such as 0.25."),
    ).describe(
      "GPUs to reserve, or a [share of one](../concepts/placement.md#gpus) such as `0.25`. Default: 0.",
    ),
    gpu_memory: bytes.describe("Memory to reserve on its GPU, or on each of them, such as `8GiB`."),
  },
);

export const deployKeys = mapping(
  {},
  {
    machine: filledText.describe("The id of the machine that must run the node."),
    labels: dictionary(text).describe("Labels that the machine must have, with these values."),
    resources: resourcesKeys.describe("What the machine must have free."),
    working_dir: filledText.describe("dora's spelling of `working-directory`."),
    ...unusedDeployKeys,
  },
);

export const inputKeys = mapping(
  { source: source.describe("`node/output`, a timer such as `headrace/timer/millis/100`, or `dora/logs`.") },
  {
    queue_size: literal(z.int().min(1).max(maxQueueSize)).describe(
      "How many messages may wait, up to 65,536. Default: 1,024; 16 where replicas share the work; 10 for `drop_oldest`.",
    ),
    queue_policy: queuePolicy.describe(
      "When the queue is full, `backpressure` makes the sender wait and `drop_oldest` drops a message. With `pull`, nothing is sent until it is asked for.",
    ),
    request: z
      .enum(["automatic", "manual"])
      .describe(
        "With `pull`: `automatic` asks whenever the node waits, `manual` leaves it to `request()`. Default: `automatic`.",
      ),
    input_timeout: duration.describe(
      "After this long without a message, the node gets an `input-timeout` event. Default: none.",
    ),
    latency_budget: duration.describe(
      "A message that is older than this, from its source, when the node has finished with it is [counted and traced](../guides/latency.md#budgets). Default: none.",
    ),
    partition_by: filledText.describe(
      "A field. Records with the same value in it reach the same replica, in order.",
    ),
  },
);

/** The keys that older dora files put under `custom`. */
const programKeys = {
  path: filledText.describe(
    "A script, an executable, a command on `PATH` or a URL; or `dynamic`, or `shell`.",
  ),
  args: z
    .union([text, z.array(text)])
    .describe("The program's arguments: a list, or text that is split as a shell would split it."),
  env: env.describe("Environment variables, as a mapping or a list of mappings."),
  build: text.describe("A shell script that runs on the node's machine before the node starts."),
  "working-directory": filledText.describe("Where the node runs. Default: the dataflow's folder."),
  inputs: dictionary(z.union([source, inputKeys])).describe(
    "For each input's id, its source or a mapping that holds the source.",
  ),
  outputs: z.array(filledText).max(maxEntries).describe("The ids of the outputs that the node sends on."),
  send_stdout_as: logKeys.send_stdout_as,
};

const typeKeys = {
  input_types: dictionary(filledText).describe("For inputs' ids, the name of the type that each expects."),
  output_types: dictionary(filledText).describe("For outputs' ids, the name of the type that each sends."),
};

const queryKeys = {
  queries: dictionary(z.string().transform(parsedBy(parseQueryTarget))).describe(
    "For each query that it makes, who answers: `node/queryable` or `node/operator/queryable`.",
  ),
  queryables: z.array(filledText).max(maxEntries).describe("The names of the queries that it answers."),
};

const operatorId = filledText.describe("The operator's name in sources and logs. It cannot hold `/`.");
const operatorOptions = {
  path: filledText.describe("A module whose default export is the operator, or a URL."),
  python: z
    .union([filledText, mapping({ source: filledText }, { conda_env: filledText })])
    .describe("In place of `path`: a Python file with a class `Operator`, or `{ source, conda_env }`."),
  "shared-library": filledText.describe("In place of `path`: a shared library."),
  shared_library: filledText.describe("dora's older spelling of `shared-library`."),
  wasm: filledText.describe("In place of `path`: a WebAssembly module."),
  name: title,
  description: note,
  sha256,
  build: text.describe("A shell script that runs after the node's own `build`."),
  params: params.describe("Any JSON values. The operator reads them as `ctx.params`."),
  inputs: programKeys.inputs,
  outputs: programKeys.outputs.describe("The ids of the outputs that the operator sends on."),
  ...typeKeys,
  ...queryKeys,
  priority: literal(z.number()).describe(
    "Of the node's operators that have events, the highest goes first. Default: 0.",
  ),
  deadline: duration.describe("As a node's `deadline`, which is its default."),
  ...logKeys,
  ...unusedOperatorKeys,
};

export const operatorKeys = mapping({ id: operatorId }, operatorOptions);
const soleOperatorKeys = mapping({}, { id: operatorId, ...operatorOptions });

const olderKeys = {
  source: filledText.describe("dora's older spelling of `path`. Beside `path`, it may only be `Local`."),
  envs: env.describe("dora's older spelling of `env`."),
};

export const customKeys = mapping(
  {},
  {
    ...programKeys,
    ...olderKeys,
    run: filledText.describe("dora's oldest spelling of `path` and `args`, as one command line."),
  },
);

const olderDeploy = deployKeys.describe("dora's older spelling of `deploy`.");

const modulePath = filledText.describe("A module's file, whose nodes take the place of this one.");

const restartPolicy = z.enum(["never", "on-failure", "always"]);

const onFailure = z.enum(["stop", "continue"]);

const isolationKey = z.enum(isolations);

const networkKey = z.union([literal(z.boolean()), z.literal("build")]);

const restartKeys = {
  durable: literal(z.boolean()).describe(
    "If true, its inputs, state and outputs commit together, and survive any crash. Default: false.",
  ),
  restart_policy: restartPolicy.describe(
    "When it is started again. Default: `never`, or `on-failure` if it is durable.",
  ),
  on_failure: onFailure.describe(
    "Once it has failed for good, `stop` stops all nodes, and `continue` only those that depend on it. Default: `stop`.",
  ),
  max_restarts: literal(z.int().min(0)).describe(
    "After this many restarts, its failure is the dataflow's. Default: 0, which is no limit.",
  ),
  max_tries: literal(z.int().min(0)).describe(
    "A message that has crashed it this many times is set aside. Default: 3; 0 is never.",
  ),
  health_check_timeout: duration.describe(
    "It is killed, and has failed, after this long in one event or with its event loop blocked. Default: none.",
  ),
  restart_window: duration.describe("Restarts longer ago than this do not count towards `max_restarts`."),
  restart_delay: delay.describe(
    "The wait before a restart. It doubles while the node keeps failing. Default: `100ms`.",
  ),
  max_restart_delay: delay.describe(
    "The longest such wait. Default: `5s`, or `restart_delay` if that is longer.",
  ),
};

export const nodeKeys = mapping(
  { id: filledText.describe("The node's name in sources, logs and commands. It cannot hold `/`.") },
  {
    name: title,
    description: note,
    ...programKeys,
    ...logKeys,
    ...typeKeys,
    ...gitKeys,
    python: pythonKeys.describe("Its own [Python environment](#python-environments)."),
    sha256,
    params: params.describe("Any JSON values. The node reads them as `node.params`."),
    operators: z
      .array(operatorKeys)
      .min(1)
      .max(maxOperators)
      .describe("Operators that share one process, in place of a `path`."),
    operator: soleOperatorKeys.describe("One operator, whose ports are the node's. It needs no `id`."),
    ...queryKeys,
    module: modulePath,
    ros2: ros2Keys.describe("In place of a `path`: a [bridge to ROS 2](../guides/ros2.md)."),
    replicas: literal(z.int().min(1).max(maxReplicas)).describe(
      "How many copies of the node run, up to 256. Default: 1.",
    ),
    deadline: duration.describe(
      "How long a message may take from its arrival until the node has finished with it.",
    ),
    ...restartKeys,
    deploy: deployKeys.describe("Where the node may run. All that is given must hold."),
    network: networkKey.describe(
      "Whether it has the network when it is [confined](../concepts/security.md#confining-nodes). With `build`, only its build does. Default: false.",
    ),
    cpu_affinity: z
      .array(literal(z.int().min(0)))
      .min(1)
      .describe("The numbers of the CPUs that the node may run on."),
    start_timeout: duration.describe(
      "How long the node may take from its launch until it is connected. Default: [while it seems to be loading](../guides/models.md#slow-starts).",
    ),
    preload: literal(z.boolean()).describe(
      "If true, a move or restart [loads the new process](../guides/models.md#loading-before-a-move-or-restart) before the old one stops. Default: false.",
    ),
    custom: customKeys.describe("dora's older place for the keys that describe the program."),
    ...olderKeys,
    _unstable_deploy: olderDeploy,
    path_sha256: sha256.describe("dora's spelling of `sha256`."),
    startup_timeout: duration.describe("dora's spelling of `start_timeout`."),
    ...unusedNodeKeys,
  },
);

const moduleParams = dictionary(json).superRefine((entries, context) => {
  for (const name of Object.keys(entries).filter((key) => !/^\w+$/.test(key))) {
    context.addIssue({
      code: "custom",
      path: [name],
      message: "a parameter's name may hold only letters, digits and _.",
    });
  }
});
const portNames = z.array(filledText).max(maxEntries);

/** A node that has `module`. */
export const moduleUseKeys = mapping(
  {
    id: filledText.describe("What the ids of the module's nodes begin with, before a dot."),
    module: modulePath,
  },
  {
    name: title,
    description: note,
    inputs: programKeys.inputs.describe(
      "For each of the module's inputs, its source or a mapping that holds the source.",
    ),
    params: moduleParams.describe("The values of the module's parameters."),
    env: env.describe("Environment variables for each of its nodes."),
    build: text.describe("A shell script that runs before the `build` of each of its nodes."),
    deploy: deployKeys.describe("Defaults for the `deploy` of each of its nodes."),
  },
);

export const moduleHeaderKeys = mapping(
  { name: filledText.describe("The module's name in messages.") },
  {
    description: note,
    inputs: portNames.describe("The inputs that must be wired. Its nodes read them as `_mod/input`."),
    inputs_optional: portNames.describe(
      "Inputs that may be left unwired. A node's input that reads one is then left out.",
    ),
    outputs: portNames.describe("The outputs. Each is the output of that name of exactly one of its nodes."),
    params: moduleParams.describe("Defaults for its parameters."),
  },
);

export const moduleFileKeys = mapping(
  { module: moduleHeaderKeys, nodes: z.array(z.unknown()).min(1).max(maxNodes) },
  { build: text },
);

/** The top level, around any schema for its nodes: the loader checks each node by itself. */
export function documentKeys<Node extends z.ZodType>(node: Node) {
  return mapping(
    { nodes: z.array(node).min(1).max(maxNodes).describe("The nodes of the dataflow.") },
    {
      name: filledText.describe("The dataflow's name in commands."),
      description: note,
      exit_when_nodes_finish: literal(z.boolean()).describe(
        "If true, timers do not keep a node alive once its other inputs have closed. Default: false.",
      ),
      env: env.describe("Environment variables for every node."),
      deploy: deployKeys.describe("Defaults for every node's `deploy`."),
      queue_policy: queuePolicy.describe("The default for every input."),
      restart_policy: restartPolicy.describe("The default for every node."),
      on_failure: onFailure.describe("The default for every node."),
      durable: literal(z.boolean()).describe("The default for every node."),
      isolation: isolationKey.describe(
        "With `strict`, every node and build is [confined](../concepts/security.md#confining-nodes). Default: `none`.",
      ),
      network: networkKey.describe("The default for every node."),
      start_timeout: duration.describe("The default for every node."),
      plugins: z
        .array(filledText)
        .max(100)
        .describe("The paths of modules that extend Headrace for this dataflow."),
      strict_types: literal(z.boolean()).describe(
        "If true, a mismatch of `input_types` and `output_types` is an error, and not a warning.",
      ),
      type_rules: z
        .array(mapping({ from: filledText, to: filledText }, {}))
        .max(100)
        .describe("Pairs `{ from, to }`: an output of the first type may feed an input of the second."),
      _unstable_deploy: olderDeploy,
      ...unusedTopKeys,
      communication: z.unknown().describe("dora's transport settings. Ignored, with a warning."),
    },
  );
}

/** Top-level keys like this are skipped, as in Compose files. They are a place for YAML anchors. */
export const extensionKey = /^x-/;

export type Defaults = Omit<z.output<ReturnType<typeof documentKeys>>, "nodes">;
export type NodeEntry = z.output<typeof nodeKeys>;
export type OperatorEntry = z.output<typeof soleOperatorKeys>;
export type ModuleUse = z.output<typeof moduleUseKeys>;
export type ModuleFile = z.output<typeof moduleFileKeys>;
export type InputEntry = z.output<typeof inputKeys>;
