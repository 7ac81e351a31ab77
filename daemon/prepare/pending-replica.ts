/** What preparing a dataflow's code needs of the replica that it is prepared for. */
import type { GraphNode } from "../../graph/graph.ts";
import type { Setup } from "../../mesh/protocol/node.ts";
import type { Launcher } from "../confinement/launcher.ts";
import type { LastLine } from "../logs/last-line.ts";
import type { Redactor } from "../logs/redactor.ts";

export interface PendingReplica {
  readonly node: GraphNode;
  readonly setup: Setup;
  readonly environment: NodeJS.ProcessEnv;
  readonly launcher: Launcher;
  readonly replicaOutput: {
    readonly redactor: Redactor;
    readonly lastLine: LastLine;
    lines(stream: "build", lines: string[]): void;
  };
  /** Has its build and its process run in this virtualenv. */
  activate(virtualenv: string): void;
  enter(state: "building"): void;
}
