/** Brings a clone to the commit that a node's `git` keys name. What earlier builds left in it is kept. */
import { mkdir } from "node:fs/promises";
import { resolve } from "node:path";
import { isLocalRepository } from "../../graph/compile/git.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { GitSource } from "../../graph/graph.ts";
import { findOnPath } from "../launch/programs.ts";
import type { Step } from "../launch/step.ts";

/** A daemon started from a git hook has these, and they would turn the commands on that hook's repository. */
const REDIRECTIONS = /^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|NAMESPACE)$/;

/** A repository that is a relative path starts at `dataflowFolder`. */
export async function checkOut(
  { repository, reference }: GitSource,
  { clone, dataflowFolder }: { clone: string; dataflowFolder: string },
  inherited: NodeJS.ProcessEnv,
  run: (step: Step) => Promise<void>,
): Promise<void> {
  const program = findOnPath("git", inherited);
  if (!program)
    throw new HeadraceError("failed", `"git" needs git, which is not on the daemon's PATH. Install it.`);
  const kept = Object.entries(inherited).filter(([name]) => !REDIRECTIONS.test(name));
  const env = { ...Object.fromEntries(kept), GIT_TERMINAL_PROMPT: "0" };
  const git = (verb: string, ...args: string[]) =>
    run({
      title: `"git ${verb}"`,
      program,
      args: [verb, "--quiet", ...args],
      cwd: clone,
      env,
      downloads: verb === "fetch",
    });
  const source = isLocalRepository(repository) ? resolve(dataflowFolder, repository) : repository;

  await mkdir(clone, { recursive: true });
  await git("init");
  if (reference?.kind === "rev") {
    // A server need not hand out a commit by its name, and never does by a short one.
    await git("fetch", "--force", "--tags", "--", source, "refs/heads/*:refs/remotes/origin/*");
    return git("checkout", "--force", "--detach", `${reference.name}^{commit}`, "--");
  }
  const name = reference ? `refs/${reference.kind === "tag" ? "tags" : "heads"}/${reference.name}` : "HEAD";
  await git("fetch", "--force", "--tags", "--", source, name);
  await git("checkout", "--force", "--detach", "FETCH_HEAD", "--");
}
