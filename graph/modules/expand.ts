/** Writes out the modules that a file uses, so that compiling sees one flat document of plain nodes. */

import type { Source } from "../parse/yaml.ts";
import { InvalidGraphError, type Issue, type Problem } from "../problems.ts";
import { isMapping } from "../schema/values.ts";
import { rewire } from "./connect-ports.ts";
import { applyDefaults } from "./defaults.ts";
import { Draft } from "./draft.ts";
import { rebasePaths } from "./paths.ts";
import { readScopes, usesModule } from "./read.ts";
import type { Scope } from "./scope.ts";

/** The result places each issue in the file where its value was written. Throws InvalidGraphError. */
export async function expandModules(source: Source, file: string): Promise<Source> {
  const document = source.value;
  if (!isMapping(document)) return source;
  if (isMapping(document.module)) {
    const message = `this is a module, not a dataflow. Name it in a node's "module", in a dataflow file.`;
    throw new InvalidGraphError([source.locate({ path: ["module"], inKey: true, message })]);
  }
  if (!Array.isArray(document.nodes) || !document.nodes.some(usesModule)) return source;

  const problems = [...source.problems];
  const warnings = [...source.warnings];
  const root = await readScopes(source, document.nodes, file, problems, warnings);
  // With a module missing, all that reads from it would seem wrong too.
  const drafts = root ? [...draftsOf(root, problems)] : [];
  if (!root || problems.length > source.problems.length) throw new InvalidGraphError(distinct(problems));

  const locate = (issue: Issue): Problem => {
    const [key, index, ...path] = issue.path;
    const draft = key === "nodes" ? drafts[Number(index)] : undefined;
    return draft ? draft.locate({ ...issue, path }) : source.locate(issue);
  };
  return {
    value: { ...document, nodes: drafts.map(({ entry }) => entry) },
    problems,
    warnings: distinct(warnings),
    locate,
  };
}

function* draftsOf(scope: Scope, problems: Problem[]): Generator<Draft> {
  for (const { entry, place, inner } of scope.members) {
    if (inner) {
      yield* draftsOf(inner, problems);
      continue;
    }
    const draft = new Draft(entry, place);
    rewire(draft, scope, problems);
    if (scope.use) {
      rebasePaths(draft, scope);
      applyDefaults(draft, scope);
    }
    yield draft;
  }
}

/** A module that is used twice has its faults twice. */
function distinct(problems: Problem[]): Problem[] {
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}
