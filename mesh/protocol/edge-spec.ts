/** The description of an edge that the coordinator, the daemons and the nodes at its two ends share. */

/** What a consumer's input asks of its edge. */
export interface QueueSettings {
  lossy: boolean;
  /** Credit is granted only on request. */
  pull?: boolean;
  /** What the consumer has settled counts only once it is committed. */
  durable?: boolean;
  queueSize: number;
}

/** An edge, as the processes at its ends need to know it. */
export interface EdgeSpec extends QueueSettings {
  /** With `restarts`, a close from the producer is not the end until the coordinator says so. */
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
  /** The consumer's generation. Streams of different generations are independent. */
  generation?: number;
  /** The consumer still gets what has been sent, but nothing new. */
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
export function tapEdgeSpec(id: string, from: EdgeSpec["from"]): EdgeSpec {
  return {
    from,
    to: { node: TAP_NODE, input: id, replicas: 1 },
    lossy: true,
    queueSize: TAP_QUEUE_SIZE,
    cyclic: false,
    optional: true,
  };
}
