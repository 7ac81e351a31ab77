/** The options that several commands share, and the readers of their values. */
import type { CommandModule } from "yargs";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { type Input, queuePolicies } from "../../graph/graph.ts";
import { parseDuration } from "../../graph/text/quantities.ts";
import { Client } from "../../mesh/client/client.ts";
import { resolveAccess } from "../../mesh/client/discovery.ts";
import { DEFAULT_GRACE_MS } from "../../mesh/protocol/api.ts";
import { addressesIn } from "../../mesh/system/address.ts";

const HOUR_MS = 3_600_000;

/** Lets the handler's arguments be inferred from the builder. */
export function defineCommand<Arguments>(command: CommandModule<object, Arguments>) {
  return command;
}

/** An option that takes one value. `read` throws to refuse it. */
export function valued<T>(name: string, describe: string, read: (text: string) => T) {
  const coerce = (text: string | string[]): T => {
    try {
      if (Array.isArray(text)) throw new Error("give it only once.");
      if (text === "") throw new Error("it needs a value.");
      return read(text);
    } catch (error) {
      throw new HeadraceError("invalid", `--${name}: ${messageOf(error)}`);
    }
  };
  return { type: "string", requiresArg: true, describe, coerce } as const;
}

/** Milliseconds. */
export function duration(name: string, describe: string, maxHours = Infinity) {
  return valued(name, describe, (text) => {
    const milliseconds = parseDuration(text);
    if (milliseconds > maxHours * HOUR_MS) throw new Error(`it can be at most ${maxHours}h.`);
    return milliseconds;
  });
}

export const fileArgument = {
  type: "string",
  demandOption: true,
  describe: "The dataflow: a YAML file, or a module that exports one",
} as const;

/** The options that change what a file means. */
export const fileOptions = {
  "queue-policy": valued(
    "queue-policy",
    "The policy of inputs that state none; drop_oldest is dora's default",
    (text) => {
      const policy = queuePolicies.find((each) => each === text);
      if (!policy) throw new Error(`it must be one of ${queuePolicies.join(", ")}.`);
      return policy;
    },
  ),
};

export interface FileFlags {
  "queue-policy"?: Input["policy"];
}

export const dataflowArgument = {
  type: "string",
  demandOption: true,
  describe: "The dataflow's name (the newest of that name) or its id",
} as const;

export const jsonOption = { json: { type: "boolean", describe: "Print the result as JSON" } } as const;

export const graceOption = {
  grace: {
    ...duration("grace", "How long nodes have to end by themselves before they get SIGTERM", 1),
    defaultDescription: `${DEFAULT_GRACE_MS / 1000}s`,
  },
};

export const accessOptions = {
  coordinator: {
    ...valued(
      "coordinator",
      "The coordinator's HOST:PORT; with standbys, all of them, separated by commas",
      (text) => addressesIn(text).join(","),
    ),
    defaultDescription: "$HEADRACE_COORDINATOR, or yours on this machine",
  },
  token: {
    ...valued("token", "The cluster's token. Other users can see arguments: prefer the variable", String),
    defaultDescription: "$HEADRACE_TOKEN",
  },
};

export function connect(flags: { coordinator?: string; token?: string }): Client {
  return new Client(resolveAccess(flags));
}
