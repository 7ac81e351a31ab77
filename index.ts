/** Everything that `headrace` exports. */
export { HeadraceError } from "./graph/errors.ts";
export type { Sendable } from "./mesh/arrow/encode.ts";
export type { Metadata } from "./mesh/arrow/metadata.ts";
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
