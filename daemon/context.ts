/** The services that a daemon offers to the dataflows that it runs. */

import type { EdgeContext } from "../mesh/edge/context.ts";
import type { Ticket } from "../mesh/protocol/api.ts";
import type { LogEntry } from "../mesh/protocol/logs.ts";
import type { Clock } from "../mesh/system/clock.ts";
import type { CodeStore } from "./cluster/code-store.ts";
import type { HubStorage } from "./cluster/hub-storage.ts";
import type { LocalBroker } from "./cluster/local-broker.ts";
import type { Confinement } from "./confinement/confinement.ts";
import type { Surroundings } from "./confinement/sandbox.ts";
import type { Secrets } from "./host/secrets.ts";
import type { MemoryFolder } from "./host/shared-memory.ts";
import type { NodeSocket } from "./node-rpc/node-socket.ts";
import type { RpcRouter } from "./node-rpc/rpc-router.ts";
import type { Telemetry } from "./tracing/telemetry.ts";
import type { TraceStore } from "./tracing/traces.ts";

export interface DaemonContext {
  machine: string;
  /** Each holds one folder for each dataflow. */
  workFolder: string;
  logFolder: string;
  /** What nodes and builds inherit. */
  env: NodeJS.ProcessEnv;
  secrets: Secrets;
  confinement: Confinement;
  surroundings: Surroundings;
  nats: Pick<LocalBroker, "targetFor" | "settled" | "interest">;
  clock: Clock;
  /** The daemon's own connection for edges, such as those of taps and of forwarded output. */
  mesh: Pick<EdgeContext, "link" | "dispatcher" | "loopback" | "clock" | "malformed">;
  traces: TraceStore;
  nodeSocket: NodeSocket;
  memory: MemoryFolder | undefined;
  rpc: RpcRouter;
  storage: HubStorage;
  code: CodeStore;
  telemetry: Telemetry;
  /** Asks for an early heartbeat, so that the coordinator hears of a change at once. */
  changed(): void;
  log(line: string): void;
  onNodeLog?(entry: LogEntry): void;
  /** Called when a replica of an `awaited` node can be connected to. */
  onAwaited?(ticket: Ticket): void;
}
