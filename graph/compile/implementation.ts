/** Which file implements an operator, and in what language. */

import type { OperatorSpec } from "../graph.ts";
import { at, type Written } from "../parse/written.ts";
import { type Issue, quote } from "../problems.ts";
import type { OperatorEntry } from "../schema/document.ts";

export type Implementation = Pick<OperatorSpec, "path" | "kind" | "condaEnv">;

const kinds = {
  path: undefined,
  python: "python",
  "shared-library": "shared-library",
  shared_library: "shared-library",
  wasm: "wasm",
} as const;

/** The keys of an operator that name its file. */
export const implementationKeys = Object.keys(kinds) as (keyof typeof kinds)[];

/** The result's `path` leads to where the file is named. It is undefined if none is. */
export function implementationOf(
  operator: Written<OperatorEntry>,
  issues: Issue[],
): Written<Implementation> | undefined {
  const [key, ...others] = implementationKeys.filter((each) => at(operator, each));
  const written = key && at(operator, key);
  if (!key || !written) return undefined;
  for (const other of others) {
    const message = `an operator has one file, but this has ${quote(key)} and ${quote(other)}. Keep one of them.`;
    issues.push({ path: [...operator.path, other], inKey: true, message });
  }
  const { value, path } = written;
  if (typeof value === "string") return { value: { path: value, kind: kinds[key] }, path };
  return {
    value: { path: value.source, kind: "python", condaEnv: value.conda_env ?? undefined },
    path: [...path, "source"],
  };
}
