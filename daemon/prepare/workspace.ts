/** One version of a dataflow's files on this machine: unpacked, installed and built. */
import { existsSync } from "node:fs";
import { lstat, readdir, rename, rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import type { GraphNode } from "../../graph/graph.ts";
import type { Code } from "../../mesh/protocol/api.ts";
import type { DaemonContext } from "../context.ts";
import { buildContextFor } from "../launch/command.ts";
import type { Step } from "../launch/step.ts";
import { installStep, runStep } from "./build.ts";
import type { BuildEnvironment } from "./build-environment.ts";
import type { PendingReplica } from "./pending-replica.ts";
import { resolveNode } from "./resolve.ts";

export class Workspace {
  readonly folder: string;
  readonly #context: DaemonContext;
  readonly #code: Code;
  readonly #built = new Set<string>();
  #unpacked = false;
  #installed = false;
  /** What is newer than this was written by a node. */
  #usedSince = Number.POSITIVE_INFINITY;

  constructor(context: DaemonContext, dataflow: string, code: Code) {
    this.#context = context;
    this.#code = code;
    this.folder =
      "folder" in code ? code.folder : join(context.workFolder, `${dataflow}-${code.bundle.slice(0, 12)}`);
  }

  /** What has been done already is not done again. */
  async prepare(
    replica: PendingReplica,
    buildEnvironment: BuildEnvironment,
    signal: AbortSignal,
  ): Promise<void> {
    const run = runnerFor(replica, signal);
    if (!this.#unpacked && existsSync(this.folder)) this.#usedSince = 0;
    // An earlier daemon's copy is used again, with what its nodes wrote there.
    if (!this.#unpacked && "bundle" in this.#code && !existsSync(this.folder))
      await this.#context.code.unpack(this.#code.bundle, this.folder);
    this.#unpacked = true;
    const install = this.#installed
      ? undefined
      : installStep(this.folder, "folder" in this.#code, replica.launcher.inherited(this.#context.env));
    if (install) await run(install);
    this.#installed = true;
    await buildEnvironment.prepare(replica, run, signal);

    const { build, id, fingerprint, git, python } = replica.node;
    const key = JSON.stringify([id, build, fingerprint, git, python]);
    if (build === undefined || this.#built.has(key)) return;
    const context = buildContextFor(replica.node, this.folder, replica.environment);
    await run({ title: "its build", program: "/bin/sh", args: ["-ec", build], ...context });
    this.#built.add(key);
  }

  /** Returns the replica's node, with what a URL or a plugin makes of its path. */
  resolve(replica: PendingReplica, signal: AbortSignal): Promise<GraphNode> {
    this.#usedSince = Math.min(this.#usedSince, Date.now());
    return resolveNode(replica.node, replica.setup, replica.environment, runnerFor(replica, signal));
  }

  /** Removes what was shipped, installed and built. What nodes wrote is kept for as long as their logs. */
  async remove(): Promise<void> {
    if (!("bundle" in this.#code) || !existsSync(this.folder) || (await prune(this.folder, this.#usedSince)))
      return;
    const kept = `${this.folder}-written-${Date.now()}`;
    await rename(this.folder, kept);
    this.#context.log(`The files that nodes wrote in their folder are kept in ${kept}.`);
  }
}

/** Returns whether the folder has gone altogether. */
async function prune(folder: string, since: number): Promise<boolean> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    const disposable = entry.name === "node_modules" || entry.name === "__pycache__";
    if (entry.isDirectory() && !disposable) await prune(path, since);
    else if (disposable || (await lstat(path)).ctimeMs < since)
      await rm(path, { recursive: true, force: true });
  }
  return rmdir(folder).then(
    () => true,
    () => false,
  );
}

function runnerFor(replica: PendingReplica, signal: AbortSignal): (step: Step) => Promise<void> {
  return (step) => {
    replica.enter("building");
    return runStep(step, signal, replica.replicaOutput, replica.launcher.spawnStep);
  };
}
