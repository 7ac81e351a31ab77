/** Makes the virtualenv in which a dataflow's `pip` lines install, since many a system's Python refuses them. */
import { existsSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import type { GraphNode } from "../../graph/graph.ts";
import { runsPip } from "../../graph/text/scripts.ts";
import { findOnPath } from "../launch/programs.ts";
import type { Step } from "../launch/step.ts";

/** A machine that has no such node need not have Python. */
export function usesPython(node: GraphNode): boolean {
  const words = [node.program.kind === "path" ? node.program.path : "", ...node.args];
  return (
    runsPip(node) ||
    node.program.kind === "ros2" ||
    words.some((word) => /\.py\b|python/i.test(word)) ||
    (node.operators ?? []).some(({ kind }) => kind === "python")
  );
}

/** One that an earlier run has finished is kept. `env` is the daemon's own. */
export async function makeVirtualenv(
  folder: string,
  env: NodeJS.ProcessEnv,
  run: (step: Step) => Promise<void>,
): Promise<void> {
  const python = join(folder, "bin", "python");
  const finished = join(folder, "finished");
  if (existsSync(finished) && existsSync(python)) return;
  const failure = (text: string) =>
    new HeadraceError("failed", `the dataflow's pip lines need a virtualenv, but ${text}`);
  const base = findOnPath("python3", env);
  if (!base) throw failure("python3 is not on the daemon's PATH. Install Python 3.");

  await mkdir(folder, { recursive: true });
  const attempt = (step: Pick<Step, "title" | "program" | "args">, advice: string) =>
    run({ ...step, cwd: dirname(folder), env, downloads: true }).catch((error) => {
      throw failure(`${advice}, or start the daemon in a virtualenv of your own.\n${messageOf(error)}`);
    });
  // What the machine has installed, such as a robot's drivers, stays in reach.
  await attempt(
    {
      title: '"python3 -m venv"',
      program: base,
      args: ["-m", "venv", "--clear", "--system-site-packages", folder],
    },
    `${base} could not make one. Install its venv module (python3-venv on Debian and Ubuntu)`,
  );
  await attempt(
    {
      title: '"pip install pyarrow"',
      program: python,
      args: ["-m", "pip", "install", "--disable-pip-version-check", "pyarrow"],
    },
    "pyarrow, which Python nodes need, could not be installed in it. Check that pip can reach its index",
  );
  // A confined program may have put a link there, which the daemon must not follow.
  await rm(finished, { force: true });
  await writeFile(finished, "", { flag: "wx" });
}
