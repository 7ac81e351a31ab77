/** What `run` takes, and what it resolves to. */
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import type { LogEntry } from "../../../mesh/protocol/logs.ts";

/** The options of `run`. */
export interface RunOptions {
  /** Stops the dataflow. `run` then rejects with the signal's reason, once everything has ended. */
  signal?: AbortSignal;
  /** What the nodes' paths are relative to. Default: the working directory. */
  folder?: string;
  /** Takes the nodes' logs and output. By default they are shown as `headrace run` shows them. */
  onLog?(entry: LogEntry): void;
}

interface Returning<Result> {
  readonly id: string;
  readonly "~result": Result;
}

/** What `run` resolves to. */
export interface RunOutcome {
  /** What the node returned. It throws for one that has several replicas. */
  result<Result>(node: Returning<Result>): Result;
  /** What each replica of the node returned, in their order. */
  results<Result>(node: Returning<Result>): Result[];
  /** The dataflow's final status, as `headrace status --json` shows it. */
  status: DataflowStatus;
}
