/** The meaning of a node's `python` key, and what it cannot be combined with. */
import type { GraphNode } from "../graph.ts";
import { withoutUndefined } from "../parse/written.ts";
import type { Issue } from "../problems.ts";
import type { NodeEntry } from "../schema/document.ts";
import { runsPip } from "../text/scripts.ts";

export function pythonOf({ python }: NodeEntry): GraphNode["python"] {
  if (!python) return undefined;
  const { requirements, version } = python;
  return withoutUndefined({
    file: typeof requirements === "string" ? requirements : undefined,
    packages: Array.isArray(requirements) ? requirements : undefined,
    version: version ?? undefined,
  });
}

export function* checkPython(node: GraphNode): Generator<Issue> {
  const rival = node.python && rivalOfPython(node);
  if (rival) yield { path: ["python"], message: ` cannot have "python", since ${rival}.` };
}

/** Why the node cannot be given an environment of its own, if it cannot. */
export function rivalOfPython(node: GraphNode): string | undefined {
  if (node.program.kind === "dynamic") return "it is started by hand, under whichever Python starts it";
  if (Object.hasOwn(node.env, "HEADRACE_PYTHON"))
    return 'HEADRACE_PYTHON in its "env" names another. Keep one of them';
  if (node.operators?.some(({ condaEnv }) => condaEnv))
    return 'its "conda_env" names another. Keep one of them';
  if (runsPip(node))
    return 'pip in its "build" would change an environment that other nodes share. Move those packages to "requirements"';
  return undefined;
}
