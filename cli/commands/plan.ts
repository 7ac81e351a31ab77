/** `headrace plan`: where each node would go, without starting anything. */

import { printTable } from "../columns.ts";
import { readDataflow } from "../dataflow-file.ts";
import { accessOptions, connect, defineCommand, fileArgument, jsonOption } from "../options.ts";
import { printJson } from "../output.ts";
import { replicaName } from "../report.ts";

export const plan = defineCommand({
  command: "plan <file>",
  describe: "Show where each node would go on the cluster, and why",
  builder: (yargs) =>
    yargs
      .positional("file", fileArgument)
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 plan flow.yml", "See whether it fits, without starting it"),

  async handler(flags) {
    const { graph } = await readDataflow(flags.file);
    const placement = await connect(flags).plan(graph);
    if (flags.json) return printJson(placement);
    printTable(
      ["NODE", "MACHINE", "REASON"],
      placement.nodes.map(({ id, replica, machine, reason }) => [replicaName(id, replica), machine, reason]),
    );
  },
});
