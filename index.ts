/** Everything that `headrace` exports. */
import type { RunOptions, RunOutcome } from "./node-api/builder/outcome.ts";
import type { Dataflow } from "./node-api/builder/types.ts";

export { HeadraceError } from "./graph/errors.ts";
export type { Sendable } from "./mesh/arrow/encode.ts";
export type { Metadata } from "./mesh/arrow/metadata.ts";
export { dataflow } from "./node-api/builder/dataflow.ts";
export type { DataflowOptions, NodeHandle, Output } from "./node-api/builder/types.ts";
export type { InputEvent, NodeEvent, QueryEvent } from "./node-api/events.ts";
export { Node, type NodeOptions } from "./node-api/node.ts";
export type { OperatorContext } from "./node-api/operators/context.ts";
export type { Operator } from "./node-api/operators/definition.ts";
export { operator } from "./node-api/operators/operator.ts";
export type { RecordContext } from "./node-api/operators/record-context.ts";
export { type FailedRecord, sink, vertex } from "./node-api/operators/records.ts";
export { source } from "./node-api/operators/source.ts";
export { type Plugin, plugin, type RunningDataflow } from "./node-api/plugins/plugin.ts";
export type { Store, StoreEntry } from "./node-api/store.ts";
export { component, type Run, trigger } from "./node-api/workflow/parts.ts";
export { execGraph, type Task, TaskError, taskGraph } from "./node-api/workflow/tasks.ts";
export type { Dataflow, RunOptions, RunOutcome };

/** Runs a dataflow to its end on a private cluster, with its inline operators in this process. */
export async function run(flow: Dataflow, options: RunOptions = {}): Promise<RunOutcome> {
  // Every node imports this file, and few of them need a cluster.
  const { runInProcess } = await import("./cli/run-in-process.ts");
  return runInProcess(flow, options);
}
