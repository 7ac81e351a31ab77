/** `headrace logs`: what a dataflow's nodes wrote, from all of its machines. */
import { HeadraceError } from "../../graph/errors.ts";
import { didYouMean } from "../../graph/suggest.ts";
import { copyLogs, logFormatter } from "../node-logs.ts";
import { accessOptions, connect, dataflowArgument, defineCommand } from "../options.ts";

export const logs = defineCommand({
  command: "logs <dataflow> [node]",
  describe: "Show what a dataflow's nodes wrote",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("node", { type: "string", describe: "Show only this node" })
      .options({
        follow: { type: "boolean", alias: "f", describe: "Go on until the dataflow has ended" },
        json: { type: "boolean", describe: "Print one JSON object for each line" },
        ...accessOptions,
      })
      .example("$0 logs nightly score --follow", 'Watch the node "score"'),

  async handler({ dataflow, node, follow, json, ...access }) {
    const client = connect(access);
    const status = await client.status(dataflow);
    const shown = status.nodes.filter(({ id }) => id === (node ?? id));
    if (node !== undefined && shown.length === 0) {
      const ids = status.nodes.map(({ id }) => id);
      throw new HeadraceError(
        "not-found",
        `Dataflow "${status.name}" has no node "${node}".${didYouMean(node, ids)}`,
      );
    }
    const format = json ? JSON.stringify : logFormatter(shown);
    await copyLogs(client, status.id, { node, follow, show: (entry) => [process.stdout, format(entry)] });
  },
});
