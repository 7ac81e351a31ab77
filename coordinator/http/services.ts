/** What the routes call. */
import type { SharedStore } from "../../mesh/nats/shared-store.ts";
import type { Admission } from "../admission.ts";
import type { Chosen, Prover } from "../credentials.ts";
import type { Dataflows } from "../dataflows.ts";
import type { Operations } from "../operations.ts";
import type { Retention } from "../retention.ts";
import type { State } from "../state.ts";
import type { Timeline } from "../timeline.ts";
import type { Uploads } from "../upload.ts";

export interface Services {
  tokens: Chosen;
  prover: Prover;
  admission: Admission;
  state: State;
  dataflows: Dataflows;
  operations: Operations;
  timeline: Timeline;
  uploads: Uploads;
  retention: Retention;
  store: SharedStore;
  dataFolder: string;
  /** The address of Jaeger's pages. */
  jaeger: string | undefined;
  isHealthy(): boolean;
  log(line: string): void;
}
