/** Which paths `.gitignore` and `.headraceignore` files leave out, followed one folder at a time. */
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import ignore, { type Ignore } from "ignore";
import { systemCodeOf } from "../../graph/errors.ts";

interface Layer {
  /** The folder of the ignore file, ending in `/` unless it is the top one. */
  base: string;
  matcher: Ignore;
  /** The patterns after `!`. */
  exceptions: string[];
}

/** The rules in force in one folder. Each list has its deepest file first. */
export interface Rules {
  headrace: Layer[];
  git: Layer[];
  /** The folder is ignored, and is visited only for the exceptions that name something in it. */
  excluded: boolean;
}

export const NO_RULES: Rules = { headrace: [], git: [], excluded: false };

const MATCHER_OPTIONS = { ignorecase: false, allowRelativePaths: true };

/** Adds the ignore files among `names`, the contents of the folder `base`. */
export async function withIgnoreFiles(
  rules: Rules,
  root: string,
  base: string,
  names: string[],
): Promise<Rules> {
  const read = async (name: string) => (names.includes(name) ? readLayer(join(root, base, name), base) : []);
  return {
    headrace: [...(await read(".headraceignore")), ...rules.headrace],
    git: [...(await read(".gitignore")), ...rules.git],
    excluded: rules.excluded,
  };
}

async function readLayer(file: string, base: string): Promise<Layer[]> {
  const bytes = await readFile(file).catch((error) => {
    if (systemCodeOf(error) === "EISDIR") return Buffer.alloc(0);
    throw error;
  });
  // Windows PowerShell writes UTF-16. Misreading it would ship what was meant to stay behind.
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  const lines = new TextDecoder(encoding).decode(bytes).split(/\r?\n/);
  const exceptions = lines.filter((line) => line.startsWith("!")).map((line) => line.replace(/^!\/?/, ""));
  return [{ base, matcher: ignore(MATCHER_OPTIONS).add(lines), exceptions }];
}

/** The path of a folder ends in `/`. */
export function isIgnored(rules: Rules, path: string): boolean {
  for (const { base, matcher } of rules.excluded ? rules.headrace : [...rules.headrace, ...rules.git]) {
    const { ignored, unignored } = matcher.test(path.slice(base.length));
    if (ignored || unignored) return ignored;
  }
  return rules.excluded;
}

/** The rules inside `folder`, or undefined if nothing in it can be shipped. */
export function rulesInside(rules: Rules, folder: string): Rules | undefined {
  const excluded = isIgnored(rules, folder);
  const reachesIn = ({ base, exceptions }: Layer) =>
    exceptions.some((pattern) => (base + pattern).startsWith(folder) && base + pattern !== folder);
  if (excluded && !rules.headrace.some(reachesIn)) return undefined;

  // A matcher ignores everything under a folder that it ignores. Once overruled, it must let that folder go.
  const overruled = (layer: Layer): Layer => {
    const path = folder.slice(layer.base.length);
    if (!layer.matcher.ignores(path)) return layer;
    const anyFolderThisDeep = `!/${path.replace(/[^/]+/g, "*")}`;
    return { ...layer, matcher: ignore(MATCHER_OPTIONS).add(layer.matcher).add(anyFolderThisDeep) };
  };
  return { headrace: rules.headrace.map(overruled), git: rules.git.map(overruled), excluded };
}
