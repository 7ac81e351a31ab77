/** What a session offers to the operator instances and inputs within it. `Session` is its one implementation. */
import type { Input } from "../../graph/graph.ts";
import type { EdgeContext } from "../../mesh/edge/context.ts";
import type { EdgeDurability } from "../../mesh/edge/durability.ts";
import type { Inlet, InletEvents } from "../../mesh/edge/receive/inlet.ts";
import type { Link } from "../../mesh/nats/link.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import type { Tracer } from "../../mesh/telemetry/tracer.ts";
import type { DaemonConnection } from "./daemon-client/daemon-connection.ts";
import type { Reporter } from "./daemon-client/reporter.ts";
import type { DeadLetters } from "./dead-letters.ts";
import type { Ledger } from "./state/ledger.ts";
import type { TailSampler } from "./tracing/tail-sampler.ts";

export interface SessionContext {
  readonly setup: Setup;
  readonly daemon: DaemonConnection;
  readonly link: Link;
  readonly edgeContext: EdgeContext;
  readonly tracer: Tracer;
  /** Absent if the `OTEL_*` variables choose a sampler. */
  readonly tailSampler: TailSampler | undefined;
  readonly reporter: Reporter;
  readonly letters: DeadLetters;
  readonly ledger: Ledger;
  /** Aborted as soon as the dataflow is asked to stop. */
  readonly signal: AbortSignal;
  /** The dataflow is stopping because a node has failed, so what this one has seen may be incomplete. */
  readonly failed: boolean;
  /** The ports of one operator. A custom node's are those of the operator "". */
  portsOf(operator: string): { inputs: Input[]; outputs: string[] };
  openInlet(input: string, events: InletEvents, durability?: EdgeDurability): Inlet;
  /** Keeps the process alive until the condition holds. It rejects if the daemon goes first. */
  until(condition: () => boolean): Promise<void>;
  /** Resolves once all that has been sealed so far is stored. */
  committed(): Promise<void>;
  /** Says that a condition of `until` may have changed. */
  changed(): void;
  /** Closes every operator instance, and tells the daemon that the process is done. */
  close(): Promise<void>;
}
