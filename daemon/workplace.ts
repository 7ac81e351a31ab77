/** The services that a daemon offers to the dataflows that it runs. */
import type { Clock } from "../mesh/clock.ts";
import type { Ticket } from "../mesh/control/api.ts";
import type { LogEntry } from "../mesh/control/logs.ts";
import type { Site } from "../mesh/edge/site.ts";
import type { CodeStore } from "./code.ts";
import type { Confinement } from "./confinement/confinement.ts";
import type { Surroundings } from "./confinement/sandbox.ts";
import type { Gateway } from "./gateway.ts";
import type { HubStorage } from "./hub-storage.ts";
import type { LocalMesh } from "./local-mesh.ts";
import type { Secrets } from "./secrets.ts";
import type { MemoryFolder } from "./shared-memory.ts";
import type { Switchboard } from "./switchboard.ts";
import type { Telemetry } from "./telemetry.ts";
import type { TraceStore } from "./traces.ts";

export interface Workplace {
  machine: string;
  /** Each holds one folder for each dataflow. */
  workFolder: string;
  logFolder: string;
  /** What nodes and builds inherit. */
  env: NodeJS.ProcessEnv;
  secrets: Secrets;
  confinement: Confinement;
  surroundings: Surroundings;
  nats: Pick<LocalMesh, "targetFor" | "settled">;
  clock: Clock;
  /** The daemon's own connection for edges, such as those of taps and of forwarded output. */
  mesh: Pick<Site, "link" | "dispatcher" | "loopback" | "clock" | "malformed">;
  traces: TraceStore;
  gateway: Gateway;
  memory: MemoryFolder | undefined;
  switchboard: Switchboard;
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
