/** Reads a dataflow from a module whose default export is one. */
import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf, systemCodeOf } from "../graph/errors.ts";
import type { Input } from "../graph/graph.ts";
import type { LoadedGraph } from "../graph/load.ts";
import { InvalidGraphError } from "../graph/problems.ts";
import { distFile } from "../mesh/package.ts";
import { compileDraft } from "../node-api/builder/document.ts";
import { draftOf } from "../node-api/builder/draft.ts";
import { SYNTAX_ERROR } from "../node-api/loader/compile.ts";

/** Throws InvalidGraphError. */
export async function loadModule(file: string, queuePolicy?: Input["policy"]): Promise<LoadedGraph> {
  const path = resolve(file);
  const refusal = (message: string) => new InvalidGraphError([{ file, message }]);
  if (!existsSync(path)) throw refusal("does not exist.");
  await import(pathToFileURL(distFile("register.js")).href);
  const url = pathToFileURL(path).href;
  const exported = await import(url).catch((error) => {
    // A syntax error begins with its place, and ends with an excerpt.
    const syntax = systemCodeOf(error) === SYNTAX_ERROR && /syntax error: .*/.exec(messageOf(error));
    const inModule = syntax && messageOf(error).startsWith(`${path}:`);
    const message = inModule ? syntax[0] : messageOf(error).split("\n")[0];
    throw new InvalidGraphError([{ file, ...placeIn(path, error), message: `cannot be loaded: ${message}` }]);
  });
  const draft = draftOf(exported.default);
  if (!draft)
    throw refusal('exports no dataflow. Build one with dataflow(), and end with "export default flow".');
  const keys = { ...draft.keys, ...(queuePolicy && { queuePolicy }) };
  return { ...compileDraft({ ...draft, keys }, file, basename(path)), folder: dirname(path) };
}

/** The innermost line of the module that led to the error. */
function placeIn(path: string, error: unknown): { line?: number; column?: number } {
  const [, rest = ""] = String((error as Error | undefined)?.stack).split(`${path}:`);
  const [, line, column] = /^(\d+):(\d+)/.exec(rest) ?? [];
  return line ? { line: Number(line), column: Number(column) } : {};
}
