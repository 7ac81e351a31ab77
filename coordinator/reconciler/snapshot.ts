/** What the reconciler knows besides a dataflow's own record. */

import type { Graph } from "../../graph/graph.ts";
import type { Candidate } from "../placement/place.ts";

export interface ClusterSnapshot {
  graph: Graph;
  /** The machines, with the replicas of the other dataflows on them. */
  machines(): Candidate[];
  now: number;
}
