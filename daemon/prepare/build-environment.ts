/** A dataflow's build environment on this machine: a virtualenv, and clones of its nodes' repositories. */
import { join, resolve } from "node:path";
import type { GitSource, Graph, GraphNode } from "../../graph/graph.ts";
import type { DaemonContext } from "../context.ts";
import { findOnPath } from "../launch/programs.ts";
import { activated } from "../launch/python.ts";
import type { Step } from "../launch/step.ts";
import { type Lease, lease } from "./cache-lease.ts";
import { checkOut } from "./clone.ts";
import type { PendingReplica } from "./pending-replica.ts";
import { makeVirtualenv, runsPip, usesPython } from "./virtualenv.ts";

export class BuildEnvironment {
  readonly #context: DaemonContext;
  readonly #owner: unknown[];
  readonly #confined: boolean;
  readonly #fallback: string;
  readonly #clones = new Map<string, Lease & { fetched?: boolean }>();
  #virtualenv: Lease | undefined;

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
    const { env } = this.#context;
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

  /** The folders of its virtualenv and its clones. */
  get folders(): string[] {
    return [this.#virtualenv, ...this.#clones.values()].flatMap((held) => held?.folder ?? []);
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
    { node, setup, launcher }: PendingReplica,
    run: (step: Step) => Promise<void>,
  ): Promise<void> {
    const env = launcher.inherited(this.#context.env);
    if (this.#virtualenv && usesPython(node)) await makeVirtualenv(this.#virtualenv.folder, env, run);
    if (!node.git) return;
    const clone = this.#cloneOf(node.git);
    if (!clone.fetched)
      await checkOut(node.git, { clone: clone.folder, dataflowFolder: setup.folder }, env, run);
    clone.fetched = true;
  }

  release(): void {
    for (const held of [this.#virtualenv, ...this.#clones.values()]) held?.release();
    this.#virtualenv = undefined;
    this.#clones.clear();
  }

  #cloneOf(source: GitSource): Lease & { fetched?: boolean } {
    const key = JSON.stringify(source);
    const clone = this.#clones.get(key) ?? lease("clones", [...this.#owner, source], this.#fallback);
    this.#clones.set(key, clone);
    return clone;
  }
}
