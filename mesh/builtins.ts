/** Finds the built-ins of this release, and checks a graph against them before anything is started. */
import { readdirSync } from "node:fs";
import { HeadraceError, messageOf } from "../graph/errors.ts";
import type { Graph } from "../graph/graph.ts";
import { InvalidGraphError, quote } from "../graph/problems.ts";
import { didYouMean } from "../graph/text/suggest.ts";
import { schemeOf } from "../graph/text/urls.ts";
import { distFile } from "./package.ts";

export function builtinFile(url: string): string {
  const name = url.replace(/^builtin:\/*/i, "");
  const names = readdirSync(distFile("")).flatMap((file) => /^builtin-(.+)\.js$/.exec(file)?.[1] ?? []);
  if (names.includes(name)) return distFile(`builtin-${name}.js`);
  const advice = didYouMean(name, names) || ` The built-ins are: ${names.join(", ")}.`;
  throw new HeadraceError("not-found", `There is no built-in ${quote(name)}.${advice}`);
}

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
