/** Makes an operator of compiled code: a shared library, or a WebAssembly module. */
import { Encoded } from "../../mesh/arrow/payload.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import { Calls } from "../gateway/calls.ts";
import type { Arrival, NodeEvent } from "../runtime/inputs/events.ts";
import type { Question } from "../runtime/inputs/queries.ts";
import { DEFINITION, type Operator, type Running } from "../runtime/operator-host/definition.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";
import { type AbiEvent, AbiHost, type Instantiate } from "./abi-host.ts";

/** `load` runs when the operator is prepared, so that its errors name the operator. */
export function foreignOperator(load: () => Instantiate): Operator {
  return {
    [DEFINITION]: {
      ports: { inputs: [], outputs: [], queries: [], queryables: [] },
      params: undefined,
      check: () => [],
      prepare: (instance, params) => prepare(load(), instance, params),
    },
  };
}

async function prepare(
  instantiate: Instantiate,
  instance: OperatorInstance,
  params: unknown,
): Promise<Running> {
  const calls = new Calls(instance, { started: Promise.resolve(), close: async () => {} });
  const { dataflow, machine, replica, node } = instance.session.setup;
  const abiHost = new AbiHost(instantiate, {
    params,
    identity: { id: instance.title, dataflow: dataflow.name, machine, replica, replicas: node.replicas },
    call: (fields, body = new Uint8Array(0)) =>
      calls.answer({ fields, body }, { destroyed: false }) as Frame | Promise<Frame>,
  });
  await abiHost.init();
  return {
    async handle(event) {
      if (!(await abiHost.handle(toAbiEvent(event)))) instance.inbox.endSoon();
    },
    shutdown: () => abiHost.drop(),
  };
}

function toAbiEvent(event: NodeEvent): AbiEvent {
  const { type } = event;
  switch (type) {
    case "input": {
      const { id, payload, delivery } = event as Arrival;
      return { type, id, payload, metadata: delivery?.message.envelope.metadata };
    }
    case "query":
      return {
        type,
        id: event.id,
        payload: (event as Question).payload,
        answer: (reply) => (typeof reply === "string" ? event.fail(reply) : event.reply(new Encoded(reply))),
      };
    case "error":
      return { type, id: event.id, detail: event.error.message };
    case "deadline-missed":
      return { type, id: event.id, detail: String(Math.ceil(event.lateMs)) };
    default:
      return event;
  }
}
