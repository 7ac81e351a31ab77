/** Finds a node's program and working directory. Links are never resolved: a virtualenv's python depends on that. */

import { accessSync, constants, readdirSync, type Stats, statSync } from "node:fs";
import { basename, delimiter, dirname, isAbsolute, join, resolve } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { didYouMean } from "../../graph/text/suggest.ts";

export const NOT_SHIPPED = "Whatever .gitignore or .headraceignore excludes is not shipped.";

export function findWorkingDirectory(folder: string, workingDirectory = "."): string {
  const cwd = resolve(folder, workingDirectory);
  const stats = statsOf(cwd);
  if (stats?.isDirectory()) return cwd;
  const subject = `its working directory ${quote(workingDirectory)}`;
  if (stats) throw new HeadraceError("failed", `${subject} is a file, not a folder.`);
  throw new HeadraceError(
    "failed",
    `${subject} does not exist.${suggestion(workingDirectory, [folder])} ${NOT_SHIPPED}`,
  );
}

export function findProgram(path: string, cwd: string, folder: string, env: NodeJS.ProcessEnv): string {
  const own = [...new Set([cwd, folder])];
  const bare = !path.includes("/");
  const installed = bare
    ? [...own.map((each) => join(each, "node_modules", ".bin")), ...searchPath(env)]
    : [];
  const found =
    own.map((each) => resolve(each, path)).find((file) => statsOf(file)?.isFile()) ??
    installed.map((each) => join(each, path)).find(isExecutable);
  if (found) return found;

  const subject = `its program ${quote(path)}`;
  if (own.some((each) => statsOf(resolve(each, path))?.isDirectory())) {
    throw new HeadraceError("failed", `${subject} is a folder. Name the file to run.`);
  }
  const guess = suggestion(path, own) || suggestion(path, installed);
  if (isAbsolute(path))
    throw new HeadraceError("failed", `${subject} does not exist on this machine.${guess}`);
  const places = [...own, ...(bare ? ["node_modules/.bin", "the daemon's PATH"] : [])].join(" or ");
  throw new HeadraceError("failed", `${subject} is not in ${places}.${guess} ${NOT_SHIPPED}`);
}

export function findOnPath(name: string, env: NodeJS.ProcessEnv): string | undefined {
  return searchPath(env)
    .map((folder) => join(folder, name))
    .find(isExecutable);
}

/** Every program whose name matches, in the order of the PATH. */
export function findAllOnPath(name: RegExp, env: NodeJS.ProcessEnv): string[] {
  return searchPath(env)
    .flatMap((folder) => namesIn(folder).flatMap((each) => (name.test(each) ? join(folder, each) : [])))
    .filter(isExecutable);
}

export function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** Made absolute here, because the node starts in another directory than the daemon. */
function searchPath(env: NodeJS.ProcessEnv): string[] {
  return (env.PATH ?? "/usr/bin:/bin")
    .split(delimiter)
    .filter((folder) => folder !== "")
    .map((folder) => resolve(folder));
}

function suggestion(path: string, folders: string[]): string {
  const siblings = folders.flatMap((folder) => namesIn(resolve(folder, dirname(path))));
  return didYouMean(basename(path), siblings);
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}
