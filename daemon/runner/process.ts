/** The processes of one attempt: the one that the daemon started, and the proxy of a node in another language. */
import type { Exit, Tethered } from "../../mesh/system/process-reaper.ts";
import type { Brief } from "../../node-api/gateway/proxy.ts";
import { NodeProxy } from "./proxy.ts";

export class Program {
  /** A dynamic node has none. */
  process: Tethered | undefined;
  #proxy: NodeProxy | undefined;

  get processRuns(): boolean {
    return this.process?.child.exitCode === null && this.process.child.signalCode === null;
  }

  /** A proxy outlives its process, until it has delivered what that sent. */
  get runs(): boolean {
    return this.processRuns || (this.process !== undefined && this.#proxy?.running === true);
  }

  get proxied(): boolean {
    return this.#proxy !== undefined;
  }

  /** Resolves once it no longer runs. */
  adopt(process: Tethered): Promise<Exit> {
    this.process = process;
    return this.process.exited.then((exit) => this.#proxy?.after(exit) ?? exit);
  }

  /** Resolves to the path on which the proxy listens. */
  addProxy(brief: Omit<Brief, "group">, complain: (lines: string[]) => void): Promise<string> {
    this.#proxy = new NodeProxy({ ...brief, group: this.process?.child.pid }, complain);
    return this.#proxy.listening;
  }

  signal(signal: NodeJS.Signals): void {
    if (this.processRuns) this.process?.signal(signal);
    else this.dismissProxy();
  }

  dismissProxy(): void {
    this.#proxy?.quit();
  }
}
