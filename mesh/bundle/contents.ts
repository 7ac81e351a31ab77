/** Lists what a folder's bundle holds, in a fixed order, and refuses what cannot be shipped before any of it is read. */

import { lstat, readdir, readlink } from "node:fs/promises";
import { join } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import { quote } from "../../graph/problems.ts";
import { formatBytes } from "../../graph/text/quantities.ts";
import { type Entry, type Limits, linkProblem } from "./format.ts";
import { isIgnored, NO_RULES, type Rules, rulesInside, withIgnoreFiles } from "./ignore-rules.ts";

const NEVER_SHIPPED = new Set(["node_modules", ".git"]);
const SHOWN = 5;

/** `output` is the bundle's own file, which may lie in the folder. */
export async function listContents(root: string, output: string, limits: Limits): Promise<Entry[]> {
  const entries: Entry[] = [];
  const refused: { path: string; problem: string }[] = [];

  async function visit(base: string, inherited: Rules): Promise<void> {
    const children = await readdir(join(root, base), { withFileTypes: true });
    children.sort((a, b) => (a.name < b.name ? -1 : 1));
    const names = children
      .filter((child) => child.isFile() || child.isSymbolicLink())
      .map(({ name }) => name);
    const rules = await withIgnoreFiles(inherited, root, base, names);
    for (const child of children) {
      const path = base + child.name;
      if (NEVER_SHIPPED.has(child.name) || join(root, path) === output) continue;
      const inside = child.isDirectory() ? rulesInside(rules, `${path}/`) : undefined;
      if (child.isDirectory() ? !inside : isIgnored(rules, path)) continue;
      const entry = await entryAt(root, path);
      if ("problem" in entry) refused.push(entry);
      else if (entries.push(entry) > limits.entries) throw tooMany(root, entries, limits.entries);
      else if (inside) await visit(`${path}/`, inside);
    }
  }
  await visit("", NO_RULES);

  if (refused[0]) {
    const lines = refused.slice(0, SHOWN).map(({ path, problem }) => `${quote(path)} ${problem}`);
    if (refused.length > SHOWN) lines.push(`and ${refused.length - SHOWN} more`);
    const example = quote(`/${refused[0].path}`);
    throw refusal(
      root,
      "it holds what would not work on another machine",
      lines,
      `, with a line such as ${example}`,
    );
  }
  const bytes = entries.reduce((sum, entry) => sum + (entry.kind === "file" ? entry.size : 0), 0);
  if (bytes <= limits.unpackedBytes) return entries;
  const limit = formatBytes(limits.unpackedBytes);
  throw tooLarge(root, entries, `its files take ${formatBytes(bytes)}, over the limit of ${limit}`);
}

async function entryAt(root: string, path: string): Promise<Entry | { path: string; problem: string }> {
  if (path.includes("\n")) return { path, problem: "has a line break in its name" };
  const stats = await lstat(join(root, path));
  if (stats.isDirectory()) return { kind: "folder", path };
  if (stats.isFile()) return { kind: "file", path, size: stats.size, executable: (stats.mode & 0o111) !== 0 };
  if (!stats.isSymbolicLink()) return { path, problem: "is a socket, pipe or device" };
  const target = await readlink(join(root, path));
  const problem = target.includes("\n") ? "has a line break" : linkProblem(path, target);
  if (problem) return { path, problem: `is a link to ${quote(target)}, which ${problem}` };
  return { kind: "link", path, target };
}

export function tooLarge(root: string, entries: Entry[], cause: string): HeadraceError {
  const lines = entries
    .filter((entry) => entry.kind === "file")
    .sort((a, b) => b.size - a.size)
    .slice(0, SHOWN)
    .map(({ path, size }) => `${quote(path)} (${formatBytes(size)})`);
  return refusal(root, `${cause}. The largest files are`, lines);
}

function tooMany(root: string, entries: Entry[], limit: number): HeadraceError {
  const counts = new Map<string, number>();
  for (const { path } of entries) {
    const top = path.slice(0, path.indexOf("/") + 1) || "./";
    counts.set(top, (counts.get(top) ?? 0) + 1);
  }
  const lines = [...counts]
    .sort(([, a], [, b]) => b - a)
    .slice(0, SHOWN)
    .map(([top, count]) => `${quote(top)} (${count} or more)`);
  return refusal(root, `it holds more than ${limit} files and folders. Most are in`, lines);
}

function refusal(root: string, cause: string, lines: string[], example = ""): HeadraceError {
  const advice = `List what the nodes do not need in .headraceignore${example}.`;
  return new HeadraceError("invalid", `Cannot ship ${root}: ${cause}:\n  ${lines.join("\n  ")}\n${advice}`);
}
