/** `headrace/testing`: runs one node with no cluster, for its author's tests. */
import { HeadraceError } from "../../graph/errors.ts";
import { isOperator, type Operator } from "../runtime/operator-host/definition.ts";
import { runFile } from "./run-file.ts";
import { TestRun } from "./test-run.ts";
import { decodeReport, encodeOptions } from "./transfer.ts";
import type { Outcome, RunNodeOptions } from "./types.ts";

export type { Message, Outcome, RunNodeOptions } from "./types.ts";

/**
 * Runs one node to its end, with no cluster. All of its inputs are waiting when it starts, and close after their last
 * message. It rejects with the node's own error.
 *
 * The node is a source, vertex, sink or operator; or a function that calls `Node.init()`; or the path or URL of a
 * node's file, which is run in a process of its own.
 *
 * @example
 * ```ts
 * const double = vertex({ process: (n: number) => n * 2 });
 * const { outputs } = await runNode(double, { inputs: { in: [1, 2, 3] } });
 * console.log(outputs.out); // [2, 4, 6]
 * ```
 */
export async function runNode<const Output extends string = "out">(
  node: Operator<unknown, unknown> | (() => unknown) | string | URL,
  options: RunNodeOptions<Output> = {},
): Promise<Outcome<Output>> {
  const request = encodeOptions(options);
  if (typeof node === "string" || node instanceof URL) return decodeReport(await runFile(node, request));
  if (typeof node !== "function" && !isOperator(node))
    throw new HeadraceError(
      "invalid",
      "runNode takes a source, vertex, sink or operator, a function that calls Node.init(), or a node's file.",
    );
  const run = new TestRun(request);
  try {
    await (typeof node === "function" ? run.call(node) : run.host(node));
    return decodeReport(run.report());
  } finally {
    run.dispose();
  }
}
