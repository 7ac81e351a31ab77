/** What the routes call. */
import type { SharedStore } from "../../mesh/hub/shared-store.ts";
import type { Dataflows } from "../dataflows/dataflows.ts";
import type { Operations } from "../dataflows/operations.ts";
import type { Retention } from "../dataflows/retention.ts";
import type { Uploads } from "../dataflows/upload.ts";
import type { Timeline } from "../inspect/timeline.ts";
import type { Admission } from "../machines/admission.ts";
import type { Chosen, Prover } from "../security/credentials.ts";
import type { State } from "../state/state.ts";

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
