/** One version of a dataflow's files on this machine: unpacked, installed and built. */
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { GraphNode } from "../graph/graph.ts";
import type { Code } from "../mesh/control/api.ts";
import { installStep, runStep, type Step } from "./build.ts";
import { buildContextFor } from "./command.ts";
import type { Replica } from "./replica.ts";
import { resolveNode } from "./resolve.ts";
import type { Workplace } from "./workplace.ts";

export class Workspace {
  readonly folder: string;
  readonly #place: Workplace;
  readonly #code: Code;
  readonly #built = new Set<string>();
  #unpacked = false;
  #installed = false;

  constructor(place: Workplace, dataflow: string, code: Code) {
    this.#place = place;
    this.#code = code;
    this.folder =
      "folder" in code ? code.folder : join(place.workFolder, `${dataflow}-${code.bundle.slice(0, 12)}`);
  }

  /** What has been done already is not done again. */
  async prepare(replica: Replica, signal: AbortSignal): Promise<void> {
    const run = runnerFor(replica, signal);
    if (!this.#unpacked && "bundle" in this.#code)
      await this.#place.code.unpack(this.#code.bundle, this.folder);
    this.#unpacked = true;
    const install = this.#installed
      ? undefined
      : installStep(this.folder, "folder" in this.#code, this.#place.env);
    if (install) await run(install);
    this.#installed = true;

    const { build, id, fingerprint } = replica.node;
    const key = JSON.stringify([id, build, fingerprint]);
    if (build === undefined || this.#built.has(key)) return;
    const context = buildContextFor(replica.node, this.folder, replica.environment);
    await run({ title: "its build", program: "/bin/sh", args: ["-ec", build], ...context });
    this.#built.add(key);
  }

  /** Its node, with what a URL or a plugin makes of the path. */
  resolve(replica: Replica, signal: AbortSignal): Promise<GraphNode> {
    return resolveNode(replica.node, replica.setup, replica.environment, runnerFor(replica, signal));
  }

  async remove(): Promise<void> {
    if ("bundle" in this.#code) await rm(this.folder, { recursive: true, force: true });
  }
}

function runnerFor(replica: Replica, signal: AbortSignal): (step: Step) => Promise<void> {
  return (step) => {
    replica.enter("building");
    return runStep(step, signal, (lines) => replica.journal.lines("build", lines));
  };
}
