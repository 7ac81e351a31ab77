/** The keys of a node whose code is in a git repository, and their meaning. */
import type { NodeEntry } from "./document.ts";
import { type GitSource, gitReferenceKinds, gitReferencePattern, gitRepositoryPattern } from "./graph.ts";
import { type Issue, quote } from "./problems.ts";
import { filledText } from "./values.ts";
import { at, type Written } from "./written.ts";

const reference = filledText.refine(
  (name) => gitReferencePattern.test(name),
  `it cannot begin with "-", or hold a space or any of : * ? [ \\.`,
);

export const gitKeys = {
  git: filledText
    .refine((name) => gitRepositoryPattern.test(name), `it must be one line, and cannot begin with "-".`)
    .describe("A repository, cloned on the node's machine. The node is built and runs in the clone."),
  branch: reference.describe("With `git`: the branch. Default: the repository's own default."),
  tag: reference.describe("With `git`: a tag, in place of a branch."),
  rev: reference.describe("With `git`: a commit, in place of a branch."),
};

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
