/** What a node's keys say about restarts and durability, and which of those cannot work. */

import type { GraphNode } from "../graph.ts";
import type { Issue } from "../problems.ts";
import type { Defaults, NodeEntry } from "../schema/document.ts";

export const defaultMaxTries = 3;

export function recoveryOf(
  entry: NodeEntry,
  defaults: Defaults,
): Pick<GraphNode, "restart" | "durable" | "continuesOnFailure" | "stays" | "healthCheckMs"> {
  const paths = [entry, entry.custom, entry.operator, ...(entry.operators ?? [])].map((part) => part?.path);
  paths.push(entry.source, entry.custom?.source);
  // Its partial file is on its machine, and must end exactly where its state says.
  const writesFile = paths.some((path) => /^builtin:\/*write-file$/.test(path ?? ""));
  const restarts = (entry.restart_policy ?? defaults.restart_policy ?? "never") !== "never";
  const durable = (entry.durable ?? defaults.durable ?? false) || (writesFile && restarts);
  // A durable node does not inherit the default policy, which could contradict it.
  const inherited = durable ? "on-failure" : defaults.restart_policy;
  const when = entry.restart_policy ?? inherited ?? "never";
  const delayMs = entry.restart_delay ?? 100;
  const maxDelayMs = entry.max_restart_delay ?? Math.max(5000, delayMs);
  const window = entry.restart_window ? { windowMs: entry.restart_window } : {};
  const tries = typeof entry.max_tries === "number" ? { maxTries: entry.max_tries } : {};
  return {
    ...(when !== "never" && {
      restart: { when, max: entry.max_restarts ?? 0, delayMs, maxDelayMs, ...window, ...tries },
    }),
    ...(durable && { durable }),
    ...((entry.on_failure ?? defaults.on_failure) === "continue" && { continuesOnFailure: true }),
    ...(writesFile && { stays: true }),
    ...(entry.health_check_timeout && { healthCheckMs: entry.health_check_timeout }),
  };
}

export function* checkRecovery(node: GraphNode): Generator<Issue> {
  const { durable, restart, sendStdoutAs, sendLogsAs, healthCheckMs, program } = node;
  if (healthCheckMs !== undefined && program.kind === "dynamic") {
    yield {
      path: ["healthCheckMs"],
      message: ' is started by hand, so its daemon cannot kill it. Remove its "health_check_timeout".',
    };
  }
  if (durable && restart?.when !== "on-failure") {
    yield { path: ["durable"], message: ' is durable, so its "restart_policy" must be "on-failure".' };
  }
  if (durable && (sendStdoutAs ?? sendLogsAs) !== undefined) {
    yield {
      path: [sendStdoutAs ? "sendStdoutAs" : "sendLogsAs"],
      message: " is durable, but the lines that it writes cannot commit with its state.",
    };
  }
}
