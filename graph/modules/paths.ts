/** Paths in a module start at its file, and those in a graph at the dataflow's folder. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { isLocalRepository } from "../compile/git.ts";
import { implementationKeys } from "../compile/implementation.ts";
import { escapeDollars } from "../text/variables.ts";
import { type Draft, type Holder, holdersOf, mappingOf } from "./draft.ts";
import { type Scope, textOf } from "./scope.ts";

/** Absolute, a URL, or whatever a variable holds. */
const anchored = /^(\/|\$(?!\$)|[a-z][\w+.-]*:\/\/)/i;
const script = /\.([cm]?[jt]sx?|py|sh)$/;

export function rebasePaths({ entry }: Draft, scope: Scope): void {
  if (scope.relativeFolder === "") return;
  const node = mappingOf(entry);
  const repository = textOf(node.git);
  if (repository) {
    // Its other paths start at its clone.
    if (isLocalRepository(repository)) node.git = rebaseDirectory(repository, scope);
    return;
  }
  const directories = directoryKeysOf(entry);
  for (const [keys, key] of directories) keys[key] = rebaseDirectory(String(keys[key]), scope);

  const python = mappingOf(node.python);
  const requirements = textOf(python.requirements);
  if (requirements && (directories.length === 0 || existsSync(join(scope.folder, requirements))))
    python.requirements = rebaseDirectory(requirements, scope);

  for (const holder of holdersOf(entry)) {
    for (const [keys, key] of fileKeysOf(holder)) {
      const path = textOf(keys[key]);
      if (!path || anchored.test(path) || ["dynamic", "shell", "Local"].includes(path)) continue;
      // A program need not exist yet. Still, a bare name may be a command, and a working directory is searched first.
      const looksLikeFile = holder.kind === "operator" || path.includes("/") || script.test(path);
      if (existsSync(join(scope.folder, path)) || (looksLikeFile && directories.length === 0)) {
        keys[key] = join(escapeDollars(scope.relativeFolder), path);
      }
    }
  }
}

function fileKeysOf({ keys, kind }: Holder): [Record<string, unknown>, string][] {
  if (kind === "node") return ["path", "source"].map((key) => [keys, key]);
  return [
    ...implementationKeys.map((key): [typeof keys, string] => [keys, key]),
    [mappingOf(keys.python), "source"],
  ];
}

export function rebaseDirectory(directory: string, { relativeFolder }: Scope): string {
  return directory.startsWith("/") ? directory : join(relativeFolder, directory);
}

/** Where a node names its working directory, in any spelling. */
export function directoryKeysOf(entry: unknown): [Record<string, unknown>, string][] {
  const node = mappingOf(entry);
  const places: [Record<string, unknown>, string][] = [
    [node, "working-directory"],
    [mappingOf(node.custom), "working-directory"],
    [mappingOf(node.deploy), "working_dir"],
    [mappingOf(node._unstable_deploy), "working_dir"],
  ];
  return places.filter(([keys, key]) => textOf(keys[key]));
}
