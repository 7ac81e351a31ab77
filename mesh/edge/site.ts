/** What the ends of a dataflow's edges share within one process. */
import type { Clock } from "../clock.ts";
import type { Readings } from "../control/readings.ts";
import type { SharedMemory } from "../memory/shared-memory.ts";
import type { Link } from "../nats/link.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Loopback } from "./loopback.ts";
import type { Terms } from "./protocol.ts";
import type { Origin } from "./wire.ts";

export interface Site extends Origin {
  /** For a durable node: the life in which its streams began. */
  lineage?: number;
  dataflow: string;
  node: string;
  /** As a subject's token. */
  machine?: string;
  memory?: SharedMemory;
  link: Link;
  dispatcher: Dispatcher;
  loopback: Loopback;
  clock: Clock;
  /** Counts a message that made no sense. */
  malformed(): void;
  /**
   * Whether this process knows that the dataflow is stopping, and that it has failed. Probes pass this on, since a
   * close may otherwise overtake the news, and a consumer would take a part of its input for the whole.
   */
  news?: { stopping: boolean; failed: boolean; heard(failed: boolean): void };
  /** The latest send, on any output. */
  lastSend?: { output: string; at: number };
}

/** An edge, as the processes at its ends need to know it. */
export interface Wiring extends Terms {
  /** `restarts`: a close from it is not the end until the coordinator says so. */
  from: { node: string; output: string; replicas: number; restarts?: boolean };
  to: { node: string; input: string; replicas: number };
  cyclic: boolean;
  /** The start does not wait for this edge, since its consumer is started by hand. */
  optional: boolean;
  /** Both ends are in one process, in each replica. */
  local?: boolean;
  /** Each message goes to one replica of the consumer, or is divided among them by `partitionBy`. */
  spread?: boolean;
  partitionBy?: string;
  /** Of the consumer. Streams of different generations have nothing to do with each other. */
  generation?: number;
  /** It is owed what has been sent, but gets nothing new. */
  retired?: boolean;
}

/** No node's id can hold a slash, so this one is free for taps. */
export const TAP_NODE = "/tap";

const TAP_QUEUE_SIZE = 4096;
const TAP_QUEUE_BYTES = 32 * 2 ** 20;

/** How many messages of this size a producer keeps for a tap that is behind. */
export function tapQueueSize(messageBytes: number): number {
  return Math.min(TAP_QUEUE_SIZE, Math.ceil(TAP_QUEUE_BYTES / messageBytes));
}

/** A tap never holds its output back. */
export function tapWiring(id: string, from: Wiring["from"]): Wiring {
  return {
    from,
    to: { node: TAP_NODE, input: id, replicas: 1 },
    lossy: true,
    queueSize: TAP_QUEUE_SIZE,
    cyclic: false,
    optional: true,
  };
}

export function emptyReadings(): Readings {
  const outputs = Object.create(null);
  return { at: 0, streams: {}, silentMs: {}, heldMs: {}, outputs, inputs: {}, malformed: 0, droppedSpans: 0 };
}
