/** Checks a graph's built-ins against those of this release, before anything is started. */
import { messageOf } from "../graph/errors.ts";
import type { Graph } from "../graph/graph.ts";
import { InvalidGraphError, quote } from "../graph/problems.ts";
import { builtinFile, schemeOf } from "../node-api/plugins/urls.ts";

export function checkBuiltins({ nodes }: Graph, file: string): void {
  const problems = nodes.flatMap(({ id, operators = [] }) =>
    [...new Set(operators.map(({ path }) => path))].flatMap((path) => {
      try {
        // Only the node's machine can expand a variable.
        if (schemeOf(path) === "builtin" && !path.includes("$")) builtinFile(path);
        return [];
      } catch (error) {
        return [{ file, message: `node ${quote(id)}: ${messageOf(error)}` }];
      }
    }),
  );
  if (problems.length > 0) throw new InvalidGraphError(problems);
}
