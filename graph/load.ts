/** Reads a dataflow file into a validated graph. */
import { dirname, resolve } from "node:path";
import { type Compiled, compile } from "./compile/compile.ts";
import type { Graph, Input } from "./graph.ts";
import { expandModules } from "./modules/expand.ts";
import { usesModule } from "./modules/read.ts";
import { readText } from "./parse/read-text.ts";
import { parseYaml, type Source } from "./parse/yaml.ts";
import { InvalidGraphError, type Problem } from "./problems.ts";
import { isMapping } from "./schema/values.ts";

export interface LoadedGraph {
  graph: Graph;
  /** The absolute path of the folder that holds the file. */
  folder: string;
  warnings: Problem[];
  /**
   * The file's text, for the dashboard's editor. It is absent if the graph needs more than that text, such as
   * modules.
   */
  text?: string;
}

/**
 * Compiling a workflow means importing the author's components, which this layer does not do, so the caller supplies
 * it.
 */
type WorkflowCompiler = (document: Record<string, unknown>, file: string) => Promise<Compiled>;

/** Throws InvalidGraphError, with every problem that it can find. `queuePolicy` replaces the file's default. */
export async function loadGraph(
  file: string,
  queuePolicy?: Input["policy"],
  compileWorkflow?: WorkflowCompiler,
): Promise<LoadedGraph> {
  const { text, guessed } = await readText(file);
  const source = await expandModules(parseYaml(text, file, guessed), file);
  const { value } = source;
  const folder = dirname(resolve(file));
  if (isWorkflow(value) && compileWorkflow)
    return { ...located(await compileWorkflow(value, file), source), folder };
  const compiled = compile(queuePolicy && isMapping(value) ? { ...value, queue_policy: queuePolicy } : value);
  return {
    ...located(compiled, source),
    folder,
    text: queuePolicy ? undefined : source.text,
  };
}

/** From text alone, so it can use no other file. Throws InvalidGraphError. */
export function parseGraph(text: string, file: string): Omit<LoadedGraph, "folder"> {
  const source = parseYaml(text, file);
  const { value } = source;
  const index = isMapping(value) && Array.isArray(value.nodes) ? value.nodes.findIndex(usesModule) : -1;
  if (index < 0 && !isWorkflow(value)) return located(compile(value), source);
  const message = `${index < 0 ? "a workflow" : "a module"} is read from its folder. Use "headrace apply" there.`;
  throw new InvalidGraphError([
    source.locate({ path: index < 0 ? [] : ["nodes", index, "module"], message }),
  ]);
}

function isWorkflow(value: unknown): value is Record<string, unknown> {
  return (
    isMapping(value) && !("nodes" in value) && ["steps", "triggers", "tasks"].some((key) => key in value)
  );
}

function located({ graph, issues, warnings }: Compiled, source: Source): Omit<LoadedGraph, "folder"> {
  const problems = inOrder([...source.problems, ...issues.map(source.locate)]);
  if (graph && problems.length === 0)
    return { graph, warnings: inOrder([...source.warnings, ...warnings.map(source.locate)]) };
  // A curly quote or an invisible space is often the cause of the problem on its line.
  const causes = source.warnings.filter(({ file, line }) =>
    problems.some((problem) => problem.file === file && problem.line === line),
  );
  throw new InvalidGraphError(inOrder([...causes, ...problems]));
}

function inOrder(problems: Problem[]): Problem[] {
  return problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0));
}
