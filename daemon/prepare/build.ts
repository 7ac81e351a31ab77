/** Makes a dataflow's folder ready to run in: its npm dependencies, and its nodes' `build` scripts. */

import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { describeExit, type ManagedProcess, spawnManaged } from "../../mesh/system/process-reaper.ts";
import type { Step } from "../launch/step.ts";
import { forEachLines } from "../logs/lines.ts";
import { Tail } from "../logs/tail.ts";
import type { PendingReplica } from "./pending-replica.ts";

/**
 * Undefined if there is nothing to install. Headrace itself is always the daemon's copy. In a folder that is
 * used `inPlace`, what the user has installed is left alone.
 */
export function installStep(folder: string, inPlace: boolean, env: NodeJS.ProcessEnv): Step | undefined {
  const manifest = join(folder, "package.json");
  if (!existsSync(manifest)) return undefined;
  const searched = createRequire(manifest).resolve.paths("any") ?? [];
  const isInstalled = (name: string): boolean =>
    inPlace && searched.some((path) => existsSync(join(path, name)));
  if (dependenciesOf(manifest).every((name) => name === "headrace" || isInstalled(name))) return undefined;
  const verb = !inPlace && existsSync(join(folder, "package-lock.json")) ? "ci" : "install";
  return {
    title: `"npm ${verb}"`,
    program: "npm",
    args: [verb, "--no-audit", "--no-fund"],
    cwd: folder,
    env,
    downloads: true,
  };
}

function dependenciesOf(manifest: string): string[] {
  try {
    const { dependencies, optionalDependencies } = JSON.parse(
      readFileSync(manifest, "utf8").replace(/^\uFEFF/, ""),
    );
    return Object.keys({ ...dependencies, ...optionalDependencies });
  } catch (error) {
    throw new HeadraceError("failed", `The dataflow's package.json cannot be read: ${messageOf(error)}`);
  }
}

export async function runStep(
  step: Step,
  signal: AbortSignal,
  output: PendingReplica["replicaOutput"],
  spawn = ({ program, args, cwd, env }: Step): ManagedProcess => spawnManaged(program, args, { cwd, env }),
): Promise<void> {
  signal.throwIfAborted();
  const process = spawn(step);
  const tail = new Tail();
  for (const stream of [process.child.stdout, process.child.stderr]) {
    forEachLines(
      stream,
      (lines) => {
        tail.add(lines.map(output.redactor.text));
        output.lines("build", lines);
      },
      (line) => output.lastLine.add([line]),
    );
  }
  const cancel = (): void => process.signal("SIGKILL");
  signal.addEventListener("abort", cancel);
  const exit = await process.exited;
  signal.removeEventListener("abort", cancel);
  if (exit.code !== 0) throw new HeadraceError("failed", tail.after(`${step.title} ${describeExit(exit)}.`));
}
