/** What a test gives to `runNode`, and what it gets back. */
import type { Sendable } from "../../mesh/arrow/encode.ts";
import type { Metadata } from "../../mesh/arrow/metadata.ts";
import type { Untyped } from "../runtime/inputs/events.ts";

/** One message, on an input or an output. */
export interface Message {
  /** The name of the input or the output. */
  port: string;
  /** What it carries. To a vertex or a sink, an array is a run of records. */
  value: Untyped;
  /** What travels beside it. */
  metadata?: Metadata;
}

/** What the dataflow file and the other nodes would give a node. */
export interface RunNodeOptions<Output extends string = string> {
  /** The values of each input, one message each and one input after the other; or messages, in their order. */
  inputs?: Record<string, readonly Sendable[]> | readonly Message[];
  /** Its outputs. Default: those that an operator declares, or `out`. List `error` to collect failed records. */
  outputs?: readonly Output[];
  /** Its `params`, as in the dataflow file. */
  params?: Record<string, unknown>;
  /** The saved state that it starts with, as after a restart. A custom node's is a Map. */
  state?: unknown;
  /** With false, the state is neither saved nor returned, and so may hold anything. Default: true. */
  saveState?: boolean;
  /** Stops the dataflow once `outputs` holds this many values in all. The node may send more before it ends. */
  stopAfter?: number;
}

/** What a node has done. */
export interface Outcome<Output extends string = string> {
  /** For each output, the values that were sent; or the records, if the node is a source, a vertex or a sink. */
  outputs: Record<Output, Untyped[]> & Record<string, Untyped[]>;
  /** All that was sent, in order and with its metadata. */
  messages: Required<Message>[];
  /** The final state, saved and read back. */
  state: Untyped;
  /** The result of a sink or an operator, in JSON's terms, as the dataflow's status has it. */
  result: Untyped;
}
