/** The source `dora/logs`. A graph that reads it gets one more node, which sends the other nodes' log entries. */
import type { GraphNode } from "../graph.ts";

/** The id of that node, so that `dora/logs` is an output like any other. */
export const LOG_NODE = "dora";
const LOG_PROGRAM = "builtin:///logs";

export const logAdvice =
  "Logs are read from dora/logs, dora/logs/LEVEL or dora/logs/LEVEL/NODE, where LEVEL is debug, info, warn or error.";

const LEVELS = new Map<string, LogFilter["level"]>([
  ["stdout", "debug"],
  ["trace", "debug"],
  ["debug", "debug"],
  ["info", "info"],
  ["warn", "warn"],
  ["error", "error"],
]);

export interface LogFilter {
  /** The least severe that passes. */
  level: "debug" | "info" | "warn" | "error";
  node?: string;
}

export function isLogSource(source: string): boolean {
  return /^dora\/logs(\/|$)/.test(source);
}

/** What an output of the log node carries, or undefined if it cannot have an output of this name. */
export function logFilterOf(output: string): LogFilter | undefined {
  const [name, written = "debug", node, ...rest] = output.split("/");
  const level = LEVELS.get(written.toLowerCase());
  return name === "logs" && level && rest.length === 0 ? { level, node } : undefined;
}

/** The entry to add to the document's nodes, if any input reads logs and the id is free. */
export function logNodeFor(nodes: GraphNode[]): object | undefined {
  const ids = new Set(nodes.map(({ id }) => id));
  const outputs = nodes.flatMap(({ inputs }) =>
    inputs.flatMap(({ source }) => {
      if (source.kind !== "output" || source.node !== LOG_NODE) return [];
      const filter = logFilterOf(source.output);
      return filter && (filter.node === undefined || ids.has(filter.node)) ? source.output : [];
    }),
  );
  if (outputs.length === 0 || ids.has(LOG_NODE)) return undefined;
  return {
    id: LOG_NODE,
    path: LOG_PROGRAM,
    outputs: [...new Set(outputs)],
    // It then sends each entry once, whatever happens to its machine.
    durable: true,
    deploy: { resources: { cpus: 0, memory: 0, gpus: 0 } },
  };
}
