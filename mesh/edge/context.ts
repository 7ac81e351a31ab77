/** What the ends of a dataflow's edges share within one process. */

import type { Link } from "../nats/link.ts";
import type { SharedMemory } from "../shared-memory/shared-memory.ts";
import type { Clock } from "../system/clock.ts";
import type { DirectLinks } from "./direct/links.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Loopback } from "./loopback.ts";
import type { Origin } from "./wire.ts";

export interface EdgeContext extends Origin {
  /** For a durable node: the epoch in which its streams began. */
  lineage?: number;
  dataflow: string;
  node: string;
  /** This machine, as a subject's token. */
  machine?: string;
  memory?: SharedMemory;
  link: Link;
  links?: DirectLinks;
  dispatcher: Dispatcher;
  loopback: Loopback;
  clock: Clock;
  /** Counts a message that could not be parsed. */
  malformed(): void;
  /**
   * Whether this process knows that the dataflow is stopping, and that it has failed. Probes carry this, since a
   * close could otherwise arrive first, and the consumer would take a part of its input for the whole.
   */
  news?: { stopping: boolean; failed: boolean; heard(failed: boolean): void };
  /**
   * In a proxy: applies what its program has sent and taken by itself. It is called before anything is concluded
   * from a probe, an ack, a change of the dataflow or the time.
   */
  readJournal?: () => void;
  /** The time of the latest send, on any output, in microseconds. */
  lastSend?: number;
  /** The latest time in which handlers kept the process from reading. The totals are as of its end. */
  blocked?: { from: number; until: number; reads: number; idleMs: number };
}

/** Rises with every read from a socket that carries edges. */
export function readsOf({ link, links }: EdgeContext): number {
  return link.reads + (links?.reads ?? 0);
}
