/** Finds the files that a node's Python requirements are made of, so that a change in any of them can be noticed. */
import { readdirSync, readFileSync, type Stats, statSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";

const INCLUDE = /^(?:-[rc]|--requirement|--constraint)[\s=]*(.+)/;
const FIND_LINKS = /^(?:-f|--find-links)[\s=]*(.+)/;
const EDITABLE = /^(?:-e|--editable)/;
/** A path, alone or after `name @`, up to any extras, marker or option. A bare word is a package's name. */
const LOCAL_PACKAGE =
  /^(?:[^@/]+@\s*)?(?:file:)?(\.[^\s[;]*|[^\s[;@]*\/[^\s[;]*|[^\s[;]+\.(?:whl|tar\.gz|zip))/;
/** What installing or running a local package leaves in its folder. */
const BY_PRODUCT = /^(\..*|__pycache__|node_modules|build|dist|target|venv|.*\.egg-info)$/;

export interface RequirementSources {
  /** The requirements files, and the files of the local packages and wheel folders that they name by relative paths. */
  files: string[];
  /** The variables that they name as `${NAME}`. */
  variables: string[];
  /** The first of the files that asks for an editable install. */
  editableIn?: string;
}

/** Like a node's program, it is looked for in the working directory and then in the dataflow's folder. */
export function findRequirementsFile(path: string, cwd: string, folder: string): string | undefined {
  return [resolve(cwd, path), resolve(folder, path)].find((file) => statsOf(file)?.isFile());
}

/** `cwd` is where the installer runs. What does not exist is left for the installer to report. */
export function sourcesOf(file: string | undefined, packages: string[], cwd: string): RequirementSources {
  const lists = new Set(file === undefined ? [] : [file]);
  const local = new Set<string>();
  const variables = new Set<string>();
  let editableIn: string | undefined;
  const read = (lines: string[], list?: string): void => {
    const base = list === undefined ? cwd : dirname(list);
    for (const line of lines) {
      for (const [, name = ""] of line.matchAll(/\$\{(\w+)\}/g)) variables.add(name);
      if (EDITABLE.test(line)) editableIn ??= list;
      const included = INCLUDE.exec(line)?.[1];
      if (included && statsOf(resolve(base, included))?.isFile()) lists.add(resolve(base, included));
      const path = (line.startsWith("-") ? FIND_LINKS : LOCAL_PACKAGE).exec(line)?.[1];
      if (!path || isAbsolute(path)) continue;
      // Installers differ in which of the two a path starts at.
      for (const start of new Set([cwd, base]))
        for (const each of filesAt(resolve(start, path))) local.add(each);
    }
  };
  read(packages);
  // A Set's iteration also visits the files that are added on the way.
  for (const list of lists) read(linesOf(readFileSync(list, "utf8")), list);
  return { files: [...new Set([...lists, ...local])], variables: [...variables], editableIn };
}

function linesOf(text: string): string[] {
  return text
    .replace(/\\\r?\n/g, "")
    .split("\n")
    .map((line) => line.replace(/(^|\s)#.*/s, "").trim());
}

/** Links to folders are not followed, since they may lead in a circle. */
function filesAt(path: string): string[] {
  const stats = statsOf(path);
  if (!stats?.isDirectory()) return stats?.isFile() ? [path] : [];
  return readdirSync(path, { withFileTypes: true })
    .filter((entry) => !BY_PRODUCT.test(entry.name))
    .filter((entry) => !entry.isSymbolicLink() || statsOf(join(path, entry.name))?.isFile())
    .map(({ name }) => join(path, name))
    .sort()
    .flatMap(filesAt);
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}
