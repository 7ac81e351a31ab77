/** `headrace graph`: a dataflow file as a Mermaid flowchart, grouped by machine. */
import type { GraphNode } from "../../../graph/graph.ts";
import { accessOptions, connect, defineCommand, fileArgument, jsonOption } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { print, printJson } from "../../terminal/output.ts";
import { mermaid } from "../../views/mermaid.ts";

export const graph = defineCommand({
  command: "graph <file>",
  describe: "Print a dataflow as a Mermaid flowchart, grouped by machine",
  builder: (yargs) =>
    yargs
      .positional("file", fileArgument)
      .options({
        plan: { type: "boolean", describe: "Group every node by where the cluster would place it" },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 graph flow.yml > flow.mmd", "Draw it, with no cluster"),

  async handler(flags) {
    const { graph } = await readDataflow(flags.file);
    const placed = flags.plan ? (await connect(flags).plan(graph)).nodes : [];
    const machines = new Map<string, Set<string>>();
    for (const { id, machine } of placed)
      machines.set(id, (machines.get(id) ?? new Set<string>()).add(machine));
    const machineOf = ({ id, deploy }: GraphNode): string | undefined => {
      const [first, second] = machines.get(id) ?? [deploy.machine];
      return second === undefined ? first : undefined;
    };
    const chart = mermaid(graph, machineOf);
    if (flags.json) printJson({ mermaid: chart });
    else print(chart);
  },
});
