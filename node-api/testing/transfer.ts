/** Encodes what a test gives a node, and decodes what comes back. The encoded forms can cross to another process. */
import { HeadraceError } from "../../graph/errors.ts";
import { encode } from "../../mesh/arrow/encode.ts";
import { decodeMetadata, encodeMetadata } from "../../mesh/arrow/metadata.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { defaultConverter } from "../../mesh/arrow/rows/convert.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import { type Image, SavedState } from "../runtime/state/saved-state.ts";
import type { Message, Outcome, RunNodeOptions } from "./types.ts";

export interface EncodedMessage {
  port: string;
  body: Uint8Array;
  metadata: string | undefined;
}

export interface RunRequest {
  inputs: string[];
  messages: EncodedMessage[];
  outputs: string[] | undefined;
  params: Setup["node"]["params"];
  state: Image | undefined;
  saveState: boolean;
  stopAfter: number;
}

export interface RunReport {
  outputs: string[];
  emitsRecords: boolean;
  messages: EncodedMessage[];
  state: Image | undefined;
  result: unknown;
}

export function encodeOptions(options: RunNodeOptions): RunRequest {
  const { inputs = {}, outputs, params = {}, saveState = true, stopAfter = Infinity } = options;
  if (!(stopAfter >= 1)) throw new HeadraceError("invalid", `"stopAfter" is 1 or more, not ${stopAfter}.`);
  const messages: Message[] = Array.isArray(inputs) ? inputs : Object.entries(inputs).flatMap(messagesOf);
  if (messages.some((message) => typeof message?.port !== "string"))
    throw new HeadraceError(
      "invalid",
      'Each item of a list of "inputs" is { port, value }. For plain values, name the input: { in: [1, 2] }.',
    );
  const state = new SavedState();
  // Sealing watches a Map by replacing its methods, which the caller's own must be spared.
  state.value = options.state instanceof Map ? new Map(options.state) : options.state;
  state.seal();
  return {
    inputs: Array.isArray(inputs) ? [...new Set(messages.map(({ port }) => port))] : Object.keys(inputs),
    messages: messages.map(({ port, value, metadata }) => ({
      port,
      body: encode(value),
      metadata: encodeMetadata(metadata),
    })),
    outputs: outputs && [...new Set(outputs)],
    params: JSON.parse(JSON.stringify(params)),
    state: state.image,
    saveState,
    stopAfter,
  };
}

function messagesOf([port, values]: [string, unknown]): Message[] {
  if (Array.isArray(values)) return values.map((value) => ({ port, value }));
  throw new HeadraceError("invalid", `Give input "${port}" an array, with one value for each message.`);
}

export function decodeReport({ emitsRecords, ...report }: RunReport): Outcome {
  const outputs = Object.fromEntries(report.outputs.map((name): [string, unknown[]] => [name, []]));
  const messages = report.messages.map(({ port, body, metadata }) => {
    const payload = new Payload(body);
    const values = emitsRecords ? payload.records.map(defaultConverter.record) : [payload.value];
    for (const value of values) outputs[port]?.push(value);
    return { port, value: payload.value, metadata: decodeMetadata(metadata) };
  });
  const state = new SavedState();
  if (report.state) state.restore(report.state);
  return { outputs, messages, state: state.value, result: report.result };
}
