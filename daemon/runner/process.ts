/** The processes of one attempt: the one that the daemon started, and the proxy of a node in another language. */
import type { Exit, ManagedProcess } from "../../mesh/system/process-reaper.ts";
import type { ProxyOptions } from "../../node-api/gateway/proxy.ts";
import { NodeProxy } from "./proxy.ts";

export class ReplicaProcess {
  /** A dynamic node has none. */
  process: ManagedProcess | undefined;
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
  adopt(process: ManagedProcess): Promise<Exit> {
    this.process = process;
    return this.process.exited.then((exit) => this.#proxy?.after(exit) ?? exit);
  }

  /** Resolves to the path on which the proxy listens. */
  addProxy(proxyOptions: Omit<ProxyOptions, "group">, complain: (lines: string[]) => void): Promise<string> {
    this.#proxy = new NodeProxy({ ...proxyOptions, group: this.process?.child.pid }, complain);
    return this.#proxy.listening;
  }

  signal(signal: NodeJS.Signals): void {
    if (this.processRuns) this.process?.signal(signal);
    else this.stopProxy();
  }

  stopProxy(): void {
    this.#proxy?.quit();
  }
}
