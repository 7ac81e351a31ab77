/** `headrace plan`: where each node would go, without starting anything. */

import { accessOptions, connect, defineCommand, fileArgument, jsonOption } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { printTable } from "../../terminal/columns.ts";
import { printJson } from "../../terminal/output.ts";
import { replicaName } from "../../views/report.ts";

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
    const hasGpus = placement.nodes.some(({ gpus }) => gpus);
    printTable(
      ["NODE", "MACHINE", ...(hasGpus ? ["GPU"] : []), "REASON"],
      placement.nodes.map(({ id, replica, machine, gpus, reason }) => [
        replicaName(id, replica),
        machine,
        ...(hasGpus ? [gpus?.join(",") ?? "-"] : []),
        reason,
      ]),
    );
  },
});
