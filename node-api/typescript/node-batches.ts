/** The loop behind `node.batches`. */
import { HeadraceError } from "../../graph/errors.ts";
import { type BatchOptions, batchingOf } from "../runtime/inputs/batching.ts";
import type { Arrival, InputEvent, NodeEvent } from "../runtime/inputs/events.ts";
import type { OperatorInstance } from "../runtime/operator-instance.ts";

export interface NodeBatchOptions extends BatchOptions {
  /** Handles each event that is not an input, between batches. Without it, `error` events are logged. */
  onEvent?(event: Exclude<NodeEvent, InputEvent>): unknown;
}

export async function* batchesOf(
  instance: OperatorInstance,
  options: NodeBatchOptions,
): AsyncGenerator<InputEvent[], void> {
  const { inbox } = instance;
  const { onEvent = (event) => handleByDefault(event, instance) } = options;
  inbox.setBatching(batchingOf(options, "messages"));
  try {
    for (let event = await inbox.next(); event; event = await inbox.next()) {
      if (event.type === "input") yield inbox.fillBatch(event as Arrival);
      else await onEvent(event);
    }
  } finally {
    inbox.setBatching(undefined);
  }
}

/** An event that carries something for the node must not be passed over in silence. */
function handleByDefault(event: NodeEvent, { log }: OperatorInstance): void {
  if (event.type === "error") log.warn(event.error.message);
  if (event.type === "query" || event.type === "external")
    throw new HeadraceError(
      "invalid",
      `"${event.id}" has brought a "${event.type}" event, which no batch holds. Give node.batches an "onEvent".`,
    );
}
