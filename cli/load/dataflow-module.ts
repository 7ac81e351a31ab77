/** Reads a dataflow from a module whose default export is one. */
import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { Graph, Input } from "../../graph/graph.ts";
import type { LoadedGraph } from "../../graph/load.ts";
import { InvalidGraphError } from "../../graph/problems.ts";
import { distFile } from "../../mesh/package.ts";
import { SYNTAX_ERROR } from "../../node-api/loader/compile.ts";
import { compileDraft } from "../../node-api/typescript/builder/document.ts";
import { draftOf } from "../../node-api/typescript/builder/draft.ts";
import { retryPolicyOf, tasksOf } from "../../node-api/typescript/workflow/tasks.ts";

/** Throws InvalidGraphError. */
export async function loadModule(file: string, queuePolicy?: Input["policy"]): Promise<LoadedGraph> {
  const path = resolve(file);
  const refusal = (message: string) => new InvalidGraphError([{ file, message }]);
  if (!existsSync(path)) throw refusal("does not exist.");
  const exported = await importAuthors(path).catch((error) => {
    // A syntax error begins with its place, and ends with an excerpt.
    const syntax = systemCodeOf(error) === SYNTAX_ERROR && /syntax error: .*/.exec(messageOf(error));
    const inModule = syntax && messageOf(error).startsWith(`${path}:`);
    const message = inModule ? syntax[0] : messageOf(error).split("\n")[0];
    throw new InvalidGraphError([{ file, ...placeIn(path, error), message: `cannot be loaded: ${message}` }]);
  });
  const tasks = tasksOf(exported.default);
  if (tasks) return { graph: await graphOfTasks(tasks, file), warnings: [], folder: dirname(path) };
  const draft = draftOf(exported.default);
  if (!draft)
    throw refusal('exports no dataflow. Build one with dataflow(), and end with "export default flow".');
  const keys = { ...draft.keys, ...(queuePolicy && { queuePolicy }) };
  return { ...compileDraft({ ...draft, keys }, file, basename(path)), folder: dirname(path) };
}

export async function importAuthors(...path: string[]): Promise<Record<string, unknown>> {
  await import(pathToFileURL(distFile("register.js")).href);
  return import(pathToFileURL(resolve(...path)).href);
}

async function graphOfTasks(
  { tasks, ...top }: NonNullable<ReturnType<typeof tasksOf>>,
  file: string,
): Promise<Graph> {
  const { compileTasks } = await import("../../graph/workflow/compile.ts");
  const written = tasks.map((task) => {
    const { tries, backoffMs, timeoutMs } = retryPolicyOf(task);
    const { fun: _, ...keys } = task;
    return { ...keys, path: file, tries, backoff: `${backoffMs}ms`, timeout: timeoutMs && `${timeoutMs}ms` };
  });
  const { graph, issues } = compileTasks({ ...top, tasks: written }, basename(file));
  if (graph) return graph;
  throw new InvalidGraphError(issues.map(({ message }) => ({ file, message })));
}

/** The innermost line of the module that led to the error. */
function placeIn(path: string, error: unknown): { line?: number; column?: number } {
  const [, rest = ""] = String((error as Error | undefined)?.stack).split(`${path}:`);
  const [, line, column] = /^(\d+):(\d+)/.exec(rest) ?? [];
  return line ? { line: Number(line), column: Number(column) } : {};
}
