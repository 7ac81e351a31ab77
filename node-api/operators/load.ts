/** Finds and imports the operators that a node names. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { HeadraceError } from "../../graph/errors.ts";
import type { OperatorSpec } from "../../graph/graph.ts";
import { expandVariables } from "../../graph/variables.ts";
import type { Setup } from "../../mesh/control/node.ts";
import { distFile } from "../../mesh/package.ts";
import { isOperator } from "./definition.ts";
import type { Hosted } from "./host.ts";

export function loadOperators(setup: Setup): Promise<Hosted[]> {
  // Many operators often share one file, and each import is a round trip to the loader's thread.
  const modules = new Map<string, Promise<Record<string, unknown>>>();
  return Promise.all(
    (setup.node.operators ?? []).map(async (spec) => {
      const loading = modules.get(spec.path) ?? import(pathToFileURL(locate(spec, setup.folder)).href);
      modules.set(spec.path, loading);
      const { default: operator } = await loading;
      if (isOperator(operator)) return { ...spec, operator };
      throw new HeadraceError(
        "invalid",
        `The default export of "${spec.path}" is not an operator, source, vertex or sink.`,
      );
    }),
  );
}

function locate({ path }: OperatorSpec, folder: string): string {
  const builtin = /^builtin:\/\/\/?([\w-]+)$/.exec(path)?.[1];
  const expanded = expandVariables(path, process.env);
  const places = builtin
    ? [distFile(`builtin-${builtin}.js`)]
    : [resolve(expanded), resolve(folder, expanded)];
  const found = places.find(existsSync);
  if (found) return found;
  throw new HeadraceError("not-found", `There is no operator "${path}".`);
}
