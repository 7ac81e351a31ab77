/** Everything that `headrace` exports. */
import type { RunOptions, RunOutcome } from "./node-api/typescript/builder/outcome.ts";
import type { Dataflow } from "./node-api/typescript/builder/types.ts";

export * from "./node-api/index.ts";
export type { Dataflow, RunOptions, RunOutcome };

/**
 * Runs a dataflow to its end on a private cluster, with its inline operators in this process. It rejects if the
 * dataflow fails.
 *
 * @example
 * ```ts
 * const flow = dataflow();
 * const words = flow.node("words", () => ["mill", "wheel"]);
 * const count = sink({ init: () => 0, process: (_, ctx) => ctx.state++, finish: (ctx) => ctx.state });
 * const total = flow.node("total", count, { input: words });
 * const { result } = await run(flow);
 * console.log(result(total)); // 2
 * ```
 */
export async function run(flow: Dataflow, options: RunOptions = {}): Promise<RunOutcome> {
  // Every node imports this file, and few of them need a cluster.
  const { runInProcess } = await import("./cli/local/run-in-process.ts");
  return runInProcess(flow, options);
}
