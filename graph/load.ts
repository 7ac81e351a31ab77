/** Reads a dataflow file into a validated graph. */
import { dirname, resolve } from "node:path";
import { compile } from "./compile.ts";
import type { Graph, Input } from "./graph.ts";
import { expandModules } from "./modules.ts";
import { InvalidGraphError, type Problem } from "./problems.ts";
import { readText } from "./text.ts";
import { isMapping } from "./values.ts";
import { parseYaml } from "./yaml.ts";

export interface LoadedGraph {
  graph: Graph;
  /** The absolute path of the folder that holds the file. */
  folder: string;
  warnings: Problem[];
}

/** Throws InvalidGraphError, with every problem that it can find. `queuePolicy` replaces the file's default. */
export async function loadGraph(file: string, queuePolicy?: Input["policy"]): Promise<LoadedGraph> {
  const source = await expandModules(parseYaml(await readText(file), file), file);
  const { graph, issues, warnings } = compile(
    queuePolicy && isMapping(source.value) ? { ...source.value, queue_policy: queuePolicy } : source.value,
  );
  const problems = inOrder([...source.problems, ...issues.map(source.locate)]);
  if (!graph || problems.length > 0) throw new InvalidGraphError(problems);
  return { graph, folder: dirname(resolve(file)), warnings: inOrder(warnings.map(source.locate)) };
}

function inOrder(problems: Problem[]): Problem[] {
  return problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0));
}
