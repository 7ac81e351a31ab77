/** Reads a dataflow file into a validated graph. */
import { dirname, resolve } from "node:path";
import { type Compiled, compile } from "./compile.ts";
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

/** It has to import the author's components, which this layer does not do. */
type WorkflowCompiler = (document: Record<string, unknown>, file: string) => Promise<Compiled>;

/** Throws InvalidGraphError, with every problem that it can find. `queuePolicy` replaces the file's default. */
export async function loadGraph(
  file: string,
  queuePolicy?: Input["policy"],
  compileWorkflow?: WorkflowCompiler,
): Promise<LoadedGraph> {
  const source = await expandModules(parseYaml(await readText(file), file), file);
  const { value } = source;
  const isWorkflow =
    isMapping(value) && !("nodes" in value) && ["steps", "triggers", "tasks"].some((key) => key in value);
  const { graph, issues, warnings } =
    isWorkflow && compileWorkflow
      ? await compileWorkflow(value, file)
      : compile(queuePolicy && isMapping(value) ? { ...value, queue_policy: queuePolicy } : value);
  const problems = inOrder([...source.problems, ...issues.map(source.locate)]);
  if (!graph || problems.length > 0) throw new InvalidGraphError(problems);
  return { graph, folder: dirname(resolve(file)), warnings: inOrder(warnings.map(source.locate)) };
}

function inOrder(problems: Problem[]): Problem[] {
  return problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0));
}
