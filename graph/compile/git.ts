/** Turns a node's `git`, `branch`, `tag` and `rev` keys into the source of its code. */

import { type GitSource, gitReferenceKinds } from "../graph.ts";
import { at, type Written } from "../parse/written.ts";
import { type Issue, quote } from "../problems.ts";
import type { NodeEntry } from "../schema/document.ts";

export function gitOf(entry: Written<NodeEntry>, issues: Issue[]): GitSource | undefined {
  const report = (key: string, message: string) =>
    issues.push({ path: [...entry.path, key], inKey: true, message });
  const [kind, ...others] = gitReferenceKinds.filter((key) => at(entry, key));
  for (const other of others)
    report(other, `it has both ${quote(String(kind))} and ${quote(other)}. Keep one of them.`);
  const { git: repository, operator, operators } = entry.value;
  if (!repository) {
    if (kind) report(kind, `${quote(kind)} needs "git" beside it, to name the repository.`);
    return undefined;
  }
  if (operator || operators)
    report("git", `"git" is for a node with a "path". Fetch its operators in "build".`);
  const name = kind && entry.value[kind];
  return kind && name ? { repository, reference: { kind, name } } : { repository };
}

/** Whether git would take it for a path, and not for a URL or `host:path`. */
export function isLocalRepository(repository: string): boolean {
  return !/^[^/]*:/.test(repository);
}
