/** Starts the processes of one attempt of a replica: in its dataflow's sandbox if it is confined, and in a cgroup if it can. */
import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { needsCgroups } from "../../graph/isolation.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { type ManagedProcess, spawnManaged } from "../../mesh/system/process-reaper.ts";
import { telemetryVariables } from "../../mesh/telemetry/variables.ts";
import type { Step } from "../launch/step.ts";
import type { Bubblewrap, Invocation, Mount } from "./bubblewrap.ts";
import type { Cgroup } from "./cgroups.ts";
import type { Confinement } from "./confinement.ts";
import type { Sandbox } from "./sandbox.ts";

/** What a confined replica is given. */
export interface SandboxAccess {
  sandbox: Sandbox;
  /** The dataflow's folder. */
  folder: string;
  /** The dataflow's own cache folder. */
  cache: string;
  /** Its virtualenv and its clones, as they are when a program starts. */
  provided(): string[];
}

export class Launcher {
  /** How its process ended, if the kernel killed it for its memory. It continues a sentence about the replica. */
  memoryKill: string | undefined;
  readonly #machine: Confinement;
  readonly #node: GraphNode;
  readonly #confined: SandboxAccess | undefined;
  /** Where its proxy listens. It sees no other replica's. */
  #sockets: string | undefined;

  constructor(machine: Confinement, node: GraphNode, confined: SandboxAccess | undefined) {
    this.#machine = machine;
    this.#node = node;
    this.#confined = confined;
  }

  get confines(): boolean {
    return this.#confined !== undefined;
  }

  /** Lets its programs read these paths, if they are confined. */
  admit(paths: string[]): void {
    this.#confined?.sandbox.admit(paths);
  }

  /** What its programs inherit of the daemon's variables. */
  inherited(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    return this.#confined?.sandbox.inherited(env) ?? env;
  }

  /**
   * The variables with which the daemon exports its spans. A confined node does not choose the collector, or the daemon
   * would send its data, and the collector's credentials, wherever it liked.
   */
  exportVariables(own: NodeJS.ProcessEnv, machine: NodeJS.ProcessEnv): Record<string, string> {
    if (!this.#confined) return telemetryVariables(own);
    const pick = (env: NodeJS.ProcessEnv, ofExporter: boolean) =>
      Object.entries(env).filter(([name]) => name.startsWith("OTEL_EXPORTER_") === ofExporter);
    return telemetryVariables(Object.fromEntries([...pick(own, false), ...pick(machine, true)]));
  }

  /** Where its proxy is to listen, in place of the gateway's proposal. */
  proxyPath(proposed: string): string {
    return this.#sockets ? join(this.#sockets, basename(proposed)) : proposed;
  }

  /** For a step of its preparation. Builds are not limited by `deploy.resources`. */
  readonly spawnStep = (step: Step): ManagedProcess => {
    if (!this.#confined) return spawnPlain(step);
    const { sandbox, folder, cache, provided } = this.#confined;
    const mounts = sandbox.mounts(folder, cache, [...provided(), ...(step.writes ?? [])], false);
    const network = step.downloads === true || this.#node.network !== undefined;
    return this.#bubblewrap.spawn(step, { mounts, network });
  };

  spawnNode(command: Invocation): ManagedProcess {
    const cgroup = this.#createCgroup();
    const cleanUp = (): void => {
      void cgroup?.remove();
      if (this.#sockets) void rm(this.#sockets, { recursive: true, force: true }).catch(() => {});
    };
    try {
      const join = (pid: number): void => cgroup?.add(pid);
      const process = this.#confined
        ? this.#spawnConfined(command, this.#confined, join)
        : spawnPlain(command, join);
      const exited = process.exited.then((exit) => {
        if (cgroup?.ranOutOfMemory) this.memoryKill = this.#describeMemoryKill(cgroup);
        cleanUp();
        return exit;
      });
      return { ...process, exited };
    } catch (error) {
      cleanUp();
      throw new HeadraceError("failed", `node "${this.#node.id}" cannot start: ${messageOf(error)}`);
    }
  }

  #spawnConfined(
    command: Invocation,
    { sandbox, folder, cache, provided }: SandboxAccess,
    onPid: (pid: number) => void,
  ): ManagedProcess {
    const { gatewaySocket, natsSocket } = sandbox.surroundings;
    const { gpus, gpuMemory } = this.#node.deploy.resources;
    this.#sockets = mkdtempSync(join(dirname(gatewaySocket), "s"));
    const mounts = [
      ...sandbox.mounts(folder, cache, provided(), gpus > 0 || gpuMemory !== undefined),
      ...[gatewaySocket, natsSocket, this.#sockets].map((path): Mount => ({ kind: "read", path })),
    ];
    return this.#bubblewrap.spawn(command, { mounts, network: this.#node.network === "all" }, onPid);
  }

  /** Placement has checked this, but the daemon may have been started anew since, on a system that has changed. */
  get #bubblewrap(): Bubblewrap {
    const { bubblewrap } = this.#machine;
    if (typeof bubblewrap !== "string") return bubblewrap;
    throw new HeadraceError("failed", `it must be confined, but ${bubblewrap}.`);
  }

  #createCgroup(): Cgroup | undefined {
    const { cgroups } = this.#machine;
    const { id, deploy } = this.#node;
    try {
      if (typeof cgroups === "string" && needsCgroups(this.#node)) throw new Error(cgroups);
      if (typeof cgroups === "string" || deploy.resources.cpus + deploy.resources.memory === 0)
        return undefined;
      return cgroups.create(deploy.resources, this.#confined !== undefined);
    } catch (error) {
      throw new HeadraceError(
        "failed",
        `node "${id}" cannot start, since the daemon cannot enforce its resources: ${messageOf(error)}.`,
      );
    }
  }

  #describeMemoryKill({ memoryLimit }: Cgroup): string {
    return `was killed at its limit of ${formatBytes(memoryLimit)} of memory. Raise its "resources.memory", or have it hold less`;
  }
}

function spawnPlain({ program, args, cwd, env }: Invocation, onPid?: (pid: number) => void): ManagedProcess {
  const process = spawnManaged(program, args, { cwd, env });
  try {
    if (process.child.pid !== undefined) onPid?.(process.child.pid);
  } catch (error) {
    process.signal("SIGKILL");
    throw error;
  }
  return process;
}
