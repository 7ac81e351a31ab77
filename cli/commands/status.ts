/** `headrace status`: one dataflow's nodes and edges. */
import { accessOptions, connect, dataflowArgument, defineCommand, jsonOption } from "../options.ts";
import { print, printJson, printTable } from "../output.ts";
import { headline, printEdges, replicaName } from "../report.ts";

export const status = defineCommand({
  command: "status <dataflow>",
  describe: "Show a dataflow's nodes, and each edge's counts",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 status nightly", 'Show the newest dataflow called "nightly"'),

  async handler(flags) {
    const dataflow = await connect(flags).status(flags.dataflow);
    if (flags.json) return printJson(dataflow);
    print(`${headline(dataflow)}\n`);
    printTable(
      ["NODE", "MACHINE", "STATE", "PID", "RESTARTS", "DETAIL"],
      dataflow.nodes.map((node) => [
        replicaName(node.id, node.replica),
        node.machine,
        node.state,
        node.pid ?? "-",
        node.restarts,
        node.detail?.split("\n")[0] ?? "",
      ]),
    );
    printEdges(dataflow);
    for (const warning of dataflow.warnings) print(`Warning: ${warning}`);
    if (dataflow.error !== null) print(dataflow.error);
  },
});
