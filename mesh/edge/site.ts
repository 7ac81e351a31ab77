/** What the ends of a dataflow's edges share within one process. */
import type { Clock } from "../clock.ts";
import type { Readings } from "../control/readings.ts";
import type { Link } from "../nats/link.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Terms } from "./protocol.ts";
import type { Origin } from "./wire.ts";

export interface Site extends Origin {
  dataflow: string;
  node: string;
  link: Link;
  dispatcher: Dispatcher;
  clock: Clock;
  /** Counts a message that made no sense. */
  malformed(): void;
}

/** An edge, as the processes at its ends need to know it. */
export interface Wiring extends Terms {
  from: { node: string; output: string; replicas: number };
  to: { node: string; input: string; replicas: number };
  cyclic: boolean;
  /** The start does not wait for this edge, since its consumer is started by hand. */
  optional: boolean;
}

/** No node's id can hold a slash, so this one is free for taps. */
export const TAP_NODE = "/tap";

/** A tap never holds its output back. */
export function tapWiring(id: string, from: Wiring["from"]): Wiring {
  return {
    from,
    to: { node: TAP_NODE, input: id, replicas: 1 },
    lossy: true,
    queueSize: 4096,
    cyclic: false,
    optional: true,
  };
}

export function emptyReadings(): Readings {
  const outputs = Object.create(null);
  return { at: 0, streams: {}, silentMs: {}, heldMs: {}, outputs, inputs: {}, malformed: 0, droppedSpans: 0 };
}
