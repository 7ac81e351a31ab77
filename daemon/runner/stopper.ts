/** Ends a replica in steps when it is told to stop or to hand over: first by asking, then with SIGTERM, then SIGKILL. */
import { formatDuration } from "../../graph/text/quantities.ts";
import type { LiveConfig } from "../../mesh/protocol/node.ts";
import type { ReplicaOutput } from "./replica-output.ts";

const TERM_TO_KILL_MS = 2000;
/** How long a node has to finish its event before a handover. */
const HANDOVER_MS = 30_000;

/** What a stopper needs of its replica. */
export interface Stoppable {
  /** Names it in messages. */
  title: string;
  replicaOutput: ReplicaOutput;
  /** False for a dynamic node, which can only be disconnected. */
  hasProcess(): boolean;
  /** Sends a signal, and records `detail` as the reason why it has stopped. */
  signal(signal: NodeJS.Signals, detail: string | null): void;
  disconnect(detail: string | null): void;
  /** Gives up the lines that the daemon still has to send for it. */
  abortLines(): void;
  /** It is between events, and waits only for its consumers. */
  isParked(): boolean;
  /** The daemon is ending it for a handover. */
  onForcedHandover(mode: "now" | "drained"): void;
  /** Runs `action` after the delay, unless it has ended by then. */
  after(delayMs: number, action: () => void): void;
}

export class Stopper {
  readonly #replica: Stoppable;
  #graceMs = Number.POSITIVE_INFINITY;
  #handingOver = false;
  #terminating = false;

  constructor(replica: Stoppable) {
    this.#replica = replica;
  }

  /** It has been told to stop. */
  get asked(): boolean {
    return this.#graceMs !== Number.POSITIVE_INFINITY;
  }

  /** A node that has not `begun` has nothing to finish. A later stop counts only if its grace is shorter. */
  stopNode(graceMs: number, begun: boolean): void {
    if (graceMs >= this.#graceMs) return;
    this.#graceMs = graceMs;
    const { title, after, abortLines, hasProcess, disconnect } = this.#replica;
    after(graceMs, abortLines);
    after(begun ? graceMs : 0, () => {
      const ignored = `${title} did not end within ${formatDuration(graceMs)} of the stop, and was`;
      if (!hasProcess()) return disconnect(begun ? `${ignored} disconnected.` : null);
      this.#terminate(
        begun ? `${ignored} sent SIGTERM.` : null,
        `${title} ignored the stop and SIGTERM, and was killed with SIGKILL.`,
      );
    });
  }

  /** Nodes may need a helper while they finish, so it gets SIGTERM when they have ended or the grace is over. */
  stopHelper({ graceMs, nodesRemain }: NonNullable<LiveConfig["stop"]>): void {
    const { title, replicaOutput, after } = this.#replica;
    const terminate = (): void => {
      if (this.#terminating) return;
      this.#terminating = true;
      const text = "The dataflow is ending, so this helper is sent SIGTERM.";
      replicaOutput.write("headrace", [{ level: "info", text }]);
      this.#terminate(null, `${title} ignored SIGTERM, and was killed with SIGKILL.`);
    };
    if (!nodesRemain) terminate();
    else if (graceMs < this.#graceMs) after(graceMs, terminate);
    this.#graceMs = Math.min(graceMs, this.#graceMs);
  }

  /** A node that is `able` to does it by itself. One that is not, or does not come to the end of its event, is ended. */
  handOver(mode: "now" | "drained", able: boolean): void {
    if (this.#handingOver) return;
    this.#handingOver = true;
    if (able && mode === "drained") return;
    const { title, replicaOutput, after, isParked, onForcedHandover, hasProcess, disconnect } = this.#replica;
    after(able ? HANDOVER_MS : 0, () => {
      if (isParked()) return;
      onForcedHandover(mode);
      if (able)
        replicaOutput.lines("headrace", [
          `${title} did not finish its event within ${formatDuration(HANDOVER_MS)}, and is ended.`,
        ]);
      if (hasProcess()) this.#terminate(null, null);
      else disconnect(null);
    });
  }

  #terminate(ifTerminated: string | null, ifKilled: string | null): void {
    const { signal, after } = this.#replica;
    signal("SIGTERM", ifTerminated);
    after(TERM_TO_KILL_MS, () => signal("SIGKILL", ifKilled));
  }
}
