/** Reads a dataflow file into a validated graph. */
import { dirname, resolve } from "node:path";
import { compile } from "./compile.ts";
import type { Graph } from "./graph.ts";
import { expandModules } from "./modules.ts";
import { InvalidGraphError, type Problem } from "./problems.ts";
import { readText } from "./text.ts";
import { parseYaml } from "./yaml.ts";

export interface LoadedGraph {
  graph: Graph;
  /** The absolute path of the folder that holds the file. */
  folder: string;
  warnings: Problem[];
}

/** Throws InvalidGraphError, with every problem that it can find. */
export async function loadGraph(file: string): Promise<LoadedGraph> {
  const source = await expandModules(parseYaml(await readText(file), file), file);
  const { graph, issues, warnings } = compile(source.value);
  const problems = inOrder([...source.problems, ...issues.map(source.locate)]);
  if (!graph || problems.length > 0) throw new InvalidGraphError(problems);
  return { graph, folder: dirname(resolve(file)), warnings: inOrder(warnings.map(source.locate)) };
}

function inOrder(problems: Problem[]): Problem[] {
  return problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0));
}
