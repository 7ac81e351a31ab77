/** All that the author of a node imports. The package exports it, and adds `run`. */
export { HeadraceError } from "../graph/errors.ts";
export type { Sendable } from "../mesh/arrow/encode.ts";
export { Tensor } from "../mesh/arrow/format/tensor.ts";
export type { Metadata } from "../mesh/arrow/metadata.ts";
export type { InputEvent, NodeEvent, QueryEvent } from "./runtime/inputs/events.ts";
export type { Operator } from "./runtime/operator-host/definition.ts";
export { dataflow } from "./typescript/builder/dataflow.ts";
export type { DataflowOptions, NodeHandle, Output } from "./typescript/builder/types.ts";
export { Node, type NodeOptions } from "./typescript/node.ts";
export type { OperatorContext } from "./typescript/operators/context.ts";
export { operator } from "./typescript/operators/operator.ts";
export type { RecordContext } from "./typescript/operators/record-context.ts";
export { type FailedRecord, sink, vertex } from "./typescript/operators/records.ts";
export { source } from "./typescript/operators/source.ts";
export { type Plugin, plugin, type RunningDataflow } from "./typescript/plugins/plugin.ts";
export type { Store, StoreEntry } from "./typescript/store.ts";
export { component, type Run, trigger } from "./typescript/workflow/components.ts";
export { execGraph, type Task, TaskError, taskGraph } from "./typescript/workflow/tasks.ts";
