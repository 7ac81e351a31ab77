/** The configuration of a node under test, whose every edge leads to the test over the loopback. */
import { defaultQueueSizes } from "../../graph/queue-sizes.ts";
import type { EdgeSpec } from "../../mesh/protocol/edge-spec.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import type { Definition } from "../runtime/operator-host/definition.ts";
import { ERROR_OUTPUT } from "../runtime/operator-instance.ts";
import type { RunRequest } from "./transfer.ts";

const NODE = "node";
/** The test's own id, as the node at the other end of each edge. */
export const TEST = "test";

/** A custom node has no definition. */
export function setupFor(request: RunRequest, definition: Definition | undefined): Setup {
  const declared = definition?.ports.inputs ?? [];
  // A declared input that the test does not mention is wired too, unless the test has names of its own.
  const isDeclared = request.inputs.every((name) => declared.includes(name));
  const inputs = isDeclared ? declared : request.inputs;
  const outputs = request.outputs ?? defaultOutputs(definition);
  // Every message must fit in its queue before the node starts.
  const queueSize = Math.max(defaultQueueSizes.backpressure, request.messages.length);
  const edge = (from: string, to: string, port: string): EdgeSpec => ({
    from: { node: from, output: port, replicas: 1 },
    to: { node: to, input: port, replicas: 1 },
    lossy: false,
    queueSize,
    cyclic: false,
    optional: false,
    local: true,
  });
  return {
    dataflow: { id: TEST, name: TEST },
    machine: TEST,
    node: {
      id: NODE,
      params: request.params,
      inputs: inputs.map((id) => ({
        id,
        source: { kind: "output", node: TEST, output: id },
        policy: "backpressure",
        queueSize,
      })),
      outputs,
      replicas: 1,
      // Only a node that may be restarted saves its state.
      restart: request.saveState ? { when: "on-failure", max: 0, delayMs: 0, maxDelayMs: 0 } : undefined,
    },
    folder: process.cwd(),
    replica: 0,
    epoch: 1,
    // The ledger is older than this attempt, so the node reads its state from it.
    since: 0,
    parents: [],
    edges: [
      ...inputs.map((port) => edge(TEST, NODE, port)),
      ...outputs.map((port) => edge(NODE, TEST, port)),
    ],
    exitWhenNodesFinish: true,
    nats: { host: "", port: 0, user: "", pass: "" },
    telemetry: {},
  };
}

/** `error` is left unwired, so that a record which fails makes the test fail. */
function defaultOutputs(definition: Definition | undefined): string[] {
  if (!definition) return ["out"];
  return definition.ports.outputs.filter((name) => !definition.emitsRecords || name !== ERROR_OUTPUT);
}
