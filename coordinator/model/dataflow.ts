/** A dataflow as the coordinator holds it in memory: its stored record, and what has been reported of it. */

import type { Edge } from "../../graph/edges.ts";
import type { Graph } from "../../graph/graph.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import type { ReadingHistory } from "./reading-history.ts";
import type { DataflowRecord } from "./records.ts";

export interface Dataflow {
  record: DataflowRecord;
  graph: Graph;
  /** The graph's edges, by `edgeKey`. */
  edges: Map<string, Edge>;
  /** The latest reports from each machine. They are not stored. */
  reports: Map<string, ReplicaReport[]>;
  /** The measurements of every attempt, past and present, by `attemptKey`. */
  attempts: Map<string, ReadingHistory>;
}
