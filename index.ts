/** Everything that `headrace` exports. */
export { HeadraceError } from "./graph/errors.ts";
export type { Sendable } from "./mesh/arrow/encode.ts";
export type { Metadata } from "./mesh/arrow/metadata.ts";
export type { InputEvent, NodeEvent } from "./node-api/events.ts";
export { Node, type NodeOptions } from "./node-api/node.ts";
