/** Makes an operator of compiled code: a shared library, or a WebAssembly module. */
import { Encoded } from "../../mesh/arrow/payload.ts";
import { Calls } from "../gateway/calls.ts";
import type { Frame } from "../gateway/frames.ts";
import type { Arrival, NodeEvent } from "../runtime/inputs/events.ts";
import type { Question } from "../runtime/inputs/queries.ts";
import { DEFINITION, type Operator, type Running } from "../runtime/operator-host/definition.ts";
import type { Unit } from "../runtime/operator-instance.ts";
import { Guest, type GuestEvent, type Instantiate } from "./abi-host.ts";

/** `load` runs when the operator is prepared, so that its errors name the operator. */
export function foreignOperator(load: () => Instantiate): Operator {
  return {
    [DEFINITION]: {
      ports: { inputs: [], outputs: [], queries: [], queryables: [] },
      params: undefined,
      check: () => [],
      prepare: (unit, params) => prepare(load(), unit, params),
    },
  };
}

async function prepare(instantiate: Instantiate, unit: Unit, params: unknown): Promise<Running> {
  const calls = new Calls(unit, { started: Promise.resolve(), close: async () => {} });
  const { dataflow, machine, replica, node } = unit.session.setup;
  const guest = new Guest(instantiate, {
    params,
    identity: { id: unit.title, dataflow: dataflow.name, machine, replica, replicas: node.replicas },
    call: (fields, body = new Uint8Array(0)) =>
      calls.answer({ fields, body }, { destroyed: false }) as Frame | Promise<Frame>,
  });
  await guest.init();
  return {
    async handle(event) {
      if (!(await guest.handle(forGuest(event)))) unit.inbox.endSoon();
    },
    shutdown: () => guest.drop(),
  };
}

function forGuest(event: NodeEvent): GuestEvent {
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
