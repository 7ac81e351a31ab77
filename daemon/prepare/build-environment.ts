/** A dataflow's build environment on this machine: its virtualenv, and its nodes' clones and Python environments. */
import { dirname, join, resolve } from "node:path";
import type { GitSource, Graph, GraphNode } from "../../graph/graph.ts";
import { runsPip } from "../../graph/text/scripts.ts";
import type { DaemonContext } from "../context.ts";
import { machineCacheVariables } from "../launch/node-cache.ts";
import { findOnPath } from "../launch/programs.ts";
import { activated } from "../launch/python.ts";
import type { Step } from "../launch/step.ts";
import { type Lease, lease } from "./cache-lease.ts";
import { checkOut } from "./clone.ts";
import type { PendingReplica } from "./pending-replica.ts";
import { leaseEnvironment } from "./python/environment.ts";
import { recipeOf } from "./python/recipe.ts";
import { makeVirtualenv, usesPython } from "./virtualenv.ts";

export class BuildEnvironment {
  readonly #context: DaemonContext;
  readonly #owner: unknown[];
  readonly #confined: boolean;
  readonly #fallback: string;
  readonly #clones = new Map<string, Lease & { fetched?: boolean }>();
  /** By the digest of what they hold, and the version of Python that was asked for. */
  readonly #environments = new Map<string, Lease>();
  #virtualenv: Lease | undefined;
  #confinedCache: Lease | undefined;

  /** `folder` is the dataflow's, if it is used in place. With its name, that tells its runs from other dataflows'. */
  constructor(
    context: DaemonContext,
    { id, name, folder }: { id: string; name: string; folder?: string },
    confined: boolean,
  ) {
    this.#context = context;
    this.#confined = confined;
    // What a confined build has left must never be run unconfined.
    this.#owner = [context.machine, name, folder, ...(confined ? ["confined"] : [])];
    this.#fallback = join(context.workFolder, `${id}-cache`);
  }

  /** What the dataflow's builds and nodes inherit. Once it has a virtualenv, it keeps that through any change. */
  environmentFor({ nodes }: Graph): NodeJS.ProcessEnv {
    const { env: own, workFolder } = this.#context;
    const env = this.#confined
      ? own
      : { ...own, ...machineCacheVariables(own, join(dirname(workFolder), "cache")) };
    // A confined build cannot write to the daemon's own virtualenv.
    const scripts =
      this.#virtualenv || (env.VIRTUAL_ENV && !this.#confined)
        ? []
        : nodes.filter(runsPip).map(({ build }) => build);
    if (scripts.length > 0)
      this.#virtualenv = lease(
        "virtualenvs",
        [...this.#owner, findOnPath("python3", env), scripts],
        this.#fallback,
      );
    return this.#virtualenv ? activated(env, this.#virtualenv.folder) : env;
  }

  /** A confined dataflow must not read or change what others have cached, so it has a cache of its own. */
  get confinedCache(): string {
    this.#confinedCache ??= lease("confined", this.#owner, this.#fallback);
    return this.#confinedCache.folder;
  }

  /** The folders of its virtualenv, its clones and its nodes' Python environments. */
  get folders(): string[] {
    return this.#leases.map(({ folder }) => folder);
  }

  /** The node, with its working directory in its clone if it has one. */
  locate(node: GraphNode): GraphNode {
    if (!node.git) return node;
    return {
      ...node,
      workingDirectory: resolve(this.#cloneOf(node.git).folder, node.workingDirectory ?? "."),
    };
  }

  /** A clone is fetched once, so a node that restarts here finds the commit that it began with. */
  async prepare(
    replica: PendingReplica,
    run: (step: Step) => Promise<void>,
    signal: AbortSignal,
  ): Promise<void> {
    const { node, setup, launcher } = replica;
    const env = launcher.inherited(this.#context.env);
    if (node.git) {
      const clone = this.#cloneOf(node.git);
      if (!clone.fetched)
        await checkOut(node.git, { clone: clone.folder, dataflowFolder: setup.folder }, env, run);
      clone.fetched = true;
    }
    const recipe = await recipeOf(node, setup.folder, replica.environment);
    if (!recipe) {
      if (this.#virtualenv && usesPython(node)) await makeVirtualenv(this.#virtualenv.folder, env, run);
      return;
    }
    const key = `${recipe.digest} ${recipe.version}`;
    const site = {
      launcher,
      env: this.#context.env,
      owner: this.#owner,
      fallback: this.#fallback,
      run,
      signal,
    };
    const onWait = (): void => {
      replica.enter("building");
      replica.replicaOutput.lines("build", [
        "Waiting for the same Python environment to be built for another node.",
      ]);
    };
    const held = this.#environments.get(key) ?? (await leaseEnvironment(recipe, { ...site, onWait }));
    this.#environments.set(key, held);
    replica.activate(held.folder);
  }

  release(): void {
    for (const held of [...this.#leases, this.#confinedCache]) held?.release();
    this.#virtualenv = this.#confinedCache = undefined;
    this.#clones.clear();
    this.#environments.clear();
  }

  get #leases(): Lease[] {
    return [this.#virtualenv ?? [], ...this.#clones.values(), ...this.#environments.values()].flat();
  }

  #cloneOf(source: GitSource): Lease & { fetched?: boolean } {
    const key = JSON.stringify(source);
    const clone = this.#clones.get(key) ?? lease("clones", [...this.#owner, source], this.#fallback);
    this.#clones.set(key, clone);
    return clone;
  }
}
