/** Starts the thread that shows the cluster that this daemon is alive, however busy its main thread is. */
import { Worker } from "node:worker_threads";
import { messageOf } from "../../graph/errors.ts";
import type { HubOptions } from "../../mesh/hub/hub.ts";
import { distFile } from "../../mesh/package.ts";
import type { LinkTarget } from "../../mesh/protocol/node.ts";

/** What the thread is started with. */
export interface KeepAliveSetup {
  machine: string;
  session: string;
  /** The machine's own NATS server. */
  link: LinkTarget;
}

/** What the thread is sent after each join. */
export interface HubAccess {
  urls: string[];
  options: HubOptions;
}

/** If the thread fails, only the heartbeats show that the daemon is alive. */
export class KeepAlive {
  readonly #worker: Worker;

  constructor(setup: KeepAliveSetup, log: (line: string) => void) {
    this.#worker = new Worker(distFile("keep-alive.js"), { workerData: setup, execArgv: [] });
    this.#worker.on("error", (error) =>
      log(`The thread that sends keep-alives has failed: ${messageOf(error)}`),
    );
    this.#worker.unref();
  }

  /** Tells the thread where the hub is. */
  follow(access: HubAccess): void {
    this.#worker.postMessage(access);
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }
}
