/** Reads a dataflow file for a command, and shows its warnings. */
import { parse } from "node:path";
import type { Graph } from "../graph/graph.ts";
import { formatProblem } from "../graph/problems.ts";
import { checkBuiltins } from "./builtins.ts";
import { note } from "./output.ts";

export async function readDataflow(file: string): Promise<{ graph: Graph; folder: string; name: string }> {
  const { loadGraph } = await import("../graph/load.ts");
  const { graph, folder, warnings } = await loadGraph(file);
  checkBuiltins(graph, file);
  for (const warning of warnings) note(`Warning: ${formatProblem(warning)}`);
  return { graph, folder, name: graph.name ?? parse(file).name };
}
