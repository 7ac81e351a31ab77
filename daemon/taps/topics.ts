/** What the `topic` commands ask of a daemon: it keeps their taps, and has nodes send their messages. */
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError } from "../../graph/errors.ts";
import { TICK_MS } from "../../mesh/edge/protocol.ts";
import type { Publication, TapPage, TapRequest } from "../../mesh/protocol/inspect/topics.ts";
import type { DaemonContext } from "../context.ts";
import type { DataflowManager } from "../runner/dataflow-manager.ts";
import { Tap } from "./tap.ts";

const MAX_TAPS = 32;
const EXPIRY_MS = 10_000;
/** Less than the coordinator waits for an answer. */
const PUBLISH_WAIT_MS = 4000;

export class Topics {
  readonly #context: DaemonContext;
  readonly #dataflows: DataflowManager;
  readonly #taps = new Map<string, Tap>();
  /** It runs only while there are taps. */
  #ticker: NodeJS.Timeout | undefined;

  constructor(context: DaemonContext, dataflows: DataflowManager) {
    this.#context = context;
    this.#dataflows = dataflows;
  }

  read(request: TapRequest & { dataflow: string }): TapPage {
    const tap = this.#taps.get(request.tap) ?? this.#open(request);
    return tap?.read() ?? { pieces: [], lives: [], more: false, ended: true };
  }

  untap(id: string): null {
    this.#taps.get(id)?.close();
    this.#taps.delete(id);
    if (this.#taps.size === 0) {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    }
    return null;
  }

  async publish({ dataflow, node, ...injection }: Publication & { dataflow: string }): Promise<null> {
    const replicas = this.#dataflows.dataflow(dataflow)?.replicasOf(node);
    const replica = replicas?.find(({ state }) => state === "running");
    if (!replica) throw new HeadraceError("conflict", `Node "${node}" is not running.`);
    const late = sleep(PUBLISH_WAIT_MS, true, { ref: false });
    if (!(await Promise.race([replica.inject(injection), late]))) return null;
    throw new HeadraceError(
      "failed",
      `Node "${node}" has not sent the message within ${PUBLISH_WAIT_MS / 1000}s: it is busy, or a consumer ` +
        "holds it back. It will still send it when it can, so do not publish it again.",
    );
  }

  close(): void {
    for (const id of this.#taps.keys()) this.untap(id);
  }

  #open({ tap: id, dataflow, node, output }: TapRequest & { dataflow: string }): Tap | undefined {
    const local = this.#dataflows.dataflow(dataflow);
    const replicas = local?.replicasOf(node)[0]?.node.replicas;
    if (!local || !replicas) return undefined;
    if (this.#taps.size >= MAX_TAPS) {
      throw new HeadraceError(
        "conflict",
        `Machine "${this.#context.machine}" has ${MAX_TAPS} taps open, which is the limit. End a "topic echo" or "record", or record fewer outputs.`,
      );
    }
    const tap = new Tap(this.#context, dataflow, local, { node, output, replicas });
    this.#taps.set(id, tap);
    this.#ticker ??= setInterval(() => this.#tick(), TICK_MS).unref();
    return tap;
  }

  #tick(): void {
    for (const [id, tap] of this.#taps) {
      if (performance.now() - tap.readAt > EXPIRY_MS) this.untap(id);
      else tap.tick();
    }
  }
}
