/** The keys of a node whose code is in a git repository. */

import { gitReferencePattern, gitRepositoryPattern } from "../graph.ts";
import { filledText } from "./values.ts";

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
