/** The keys of a workflow file, and of a file of tasks. */
import { z } from "zod";
import { maxReplicas } from "../graph.ts";
import { delay, duration, filledText, json, literal, mapping, text } from "../schema/values.ts";

/** The conductor has an input for each. */
export const maxSteps = 500;

const name = filledText.refine(
  (id) => /^[A-Za-z_][\w-]{0,39}$/.test(id),
  "it must be up to 40 letters, digits, - and _, and begin with a letter.",
);
const count = (most: number) => literal(z.int().min(1).max(most));
const values = z.record(z.string(), json);
const env = z.record(z.string(), text);

const connection = mapping({ step: filledText }, { outcome: filledText, when: filledText });

/** The keys that are passed on to a step's or a task's node. */
const placing = { deploy: z.unknown(), env, build: text, network: z.unknown() };
const retryPolicy = { tries: count(1000), backoff: delay, timeout: duration };

export const stepKeys = mapping(
  { id: name },
  {
    description: text,
    use: filledText,
    flow: filledText,
    with: values,
    after: z.union([z.string(), z.array(z.union([z.string(), connection])).max(maxSteps), connection]),
    for_each: json,
    parallel: count(1000),
    while: filledText,
    max_iterations: count(1_000_000),
    ...retryPolicy,
    concurrency: count(1000),
    replicas: count(maxReplicas),
    ...placing,
  },
);

const steps = z.array(stepKeys).min(1).max(maxSteps);
const common = {
  name: filledText,
  description: text,
  deploy: z.unknown(),
  env,
  isolation: z.unknown(),
  network: z.unknown(),
};

export const workflowKeys = mapping(
  {
    triggers: z
      .array(mapping({ id: name, use: filledText }, { config: values }))
      .min(1)
      .max(100),
    steps,
  },
  {
    ...common,
    components: z.array(filledText).max(100),
    flows: z.record(
      z.string(),
      mapping(
        { steps },
        {
          description: text,
          inports: z.record(z.string(), mapping({}, { default: json }).nullable()),
          result: values,
        },
      ),
    ),
    result: json,
    durable: literal(z.boolean()),
    max_runs: count(1000),
    /** The `deploy` of the conductor, which runs the triggers. */
    trigger_deploy: z.unknown(),
  },
);

export const tasksKeys = mapping(
  {
    target: filledText,
    tasks: z
      .array(
        mapping(
          { name: filledText, path: filledText },
          { deps: z.array(filledText).max(maxSteps), ...retryPolicy, ...placing },
        ),
      )
      .min(1)
      .max(maxSteps),
  },
  common,
);

export type WorkflowEntry = z.output<typeof workflowKeys>;
export type StepEntry = z.output<typeof stepKeys>;
