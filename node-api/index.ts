/** All that the author of a node imports. The package exports it, and adds `run`. */
export { HeadraceError } from "../graph/errors.ts";
export type { Sendable } from "../mesh/arrow/encode.ts";
export type { Metadata } from "../mesh/arrow/metadata.ts";
export { dataflow } from "./builder/dataflow.ts";
export type { DataflowOptions, NodeHandle, Output } from "./builder/types.ts";
export type { InputEvent, NodeEvent, QueryEvent } from "./events.ts";
export { Node, type NodeOptions } from "./node.ts";
export type { OperatorContext } from "./operators/context.ts";
export type { Operator } from "./operators/definition.ts";
export { operator } from "./operators/operator.ts";
export type { RecordContext } from "./operators/record-context.ts";
export { type FailedRecord, sink, vertex } from "./operators/records.ts";
export { source } from "./operators/source.ts";
export { type Plugin, plugin, type RunningDataflow } from "./plugins/plugin.ts";
export type { Store, StoreEntry } from "./store.ts";
export { component, type Run, trigger } from "./workflow/parts.ts";
export { execGraph, type Task, TaskError, taskGraph } from "./workflow/tasks.ts";
