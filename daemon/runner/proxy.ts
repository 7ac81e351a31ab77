/** The daemon's handle on the proxy thread of a node in another language. */
import { rm } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { distFile } from "../../mesh/package.ts";
import type { Exit } from "../../mesh/system/process-reaper.ts";
import type { ProxyCommand, ProxyOptions, Readiness } from "../../node-api/gateway/proxy.ts";
import { forEachLines } from "../logs/lines.ts";

export class NodeProxy {
  running = true;
  /** Resolves to the path on which it listens. */
  readonly listening: Promise<string>;
  readonly #worker: Worker;
  readonly #ended: Promise<Exit>;
  #refused = false;

  constructor(proxyOptions: ProxyOptions, complain: (lines: string[]) => void) {
    const worker = new Worker(distFile("proxy.js"), { workerData: proxyOptions, execArgv: [], stderr: true });
    this.#worker = worker;
    forEachLines(worker.stderr, complain);
    worker.on("error", (error) => complain([`Its gateway failed: ${messageOf(error)}`]));
    this.#ended = new Promise((resolve) =>
      worker.on("exit", (code) => {
        this.running = false;
        void rm(proxyOptions.path, { force: true });
        resolve({ code, signal: null });
      }),
    );
    this.listening = new Promise((resolve, reject) => {
      const refuse = (message: string): void => reject(new HeadraceError("failed", message));
      worker.once("message", ({ refusal }: Readiness) => {
        this.#refused = refusal !== undefined;
        if (refusal === undefined) resolve(proxyOptions.path);
        else refuse(refusal);
      });
      void this.#ended.then(() => refuse("The node's gateway ended before it was ready."));
    });
  }

  /**
   * Waits until what the program sent has been delivered, and resolves to how the node as a whole has ended. If the
   * proxy ended the program, that is the proxy's exit.
   */
  async after(exit: Exit): Promise<Exit> {
    const code = exit.code ?? 1;
    this.#command({ exited: code });
    const own = await this.#ended;
    return this.#refused || own.code === code ? exit : own;
  }

  quit(): void {
    this.#command("quit");
  }

  #command(command: ProxyCommand): void {
    this.#worker.postMessage(command);
  }
}
