/** Reads a dataflow file for a command, and shows its warnings. */
import { parse } from "node:path";
import type { Graph } from "../../graph/graph.ts";
import type { LoadedGraph } from "../../graph/load.ts";
import { formatProblem } from "../../graph/problems.ts";
import { checkBuiltins } from "../../mesh/builtins.ts";
import type { FileFlags } from "../arguments/options.ts";
import { note } from "../terminal/output.ts";

/** Loads a module, or else YAML. Throws InvalidGraphError. */
export async function loadDataflow(file: string, flags: FileFlags = {}): Promise<LoadedGraph> {
  const loaded = /\.(m?[jt]s|tsx)$/.test(file)
    ? await (await import("./dataflow-module.ts")).loadModule(file, flags["queue-policy"])
    : await (await import("../../graph/load.ts")).loadGraph(file, flags["queue-policy"], async (...given) =>
        (await import("./workflow-file.ts")).compileWorkflowFile(...given),
      );
  checkBuiltins(loaded.graph, file);
  return { ...loaded, graph: { ...loaded.graph, source: loaded.text } };
}

export async function readDataflow(
  file: string,
  flags?: FileFlags,
): Promise<{ graph: Graph; folder: string; name: string }> {
  const { graph, folder, warnings } = await loadDataflow(file, flags);
  for (const warning of warnings) note(`Warning: ${formatProblem(warning)}`);
  return { graph, folder, name: graph.name ?? parse(file).name };
}
