/** `headrace logs`: what a dataflow's nodes wrote, from all of its machines. */
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import { type LogLevel, logLevelSchema } from "../../../mesh/protocol/logs.ts";
import { readCount } from "../../arguments/count.ts";
import { accessOptions, connect, dataflowArgument, defineCommand, valued } from "../../arguments/options.ts";
import { copyLogs, logFormatter } from "../../views/node-logs.ts";

export const logs = defineCommand({
  command: "logs <dataflow> [node]",
  describe: "Show what a dataflow's nodes wrote",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("node", { type: "string", describe: "Show only this node" })
      .options({
        follow: { type: "boolean", alias: "f", describe: "Go on until the dataflow has ended" },
        level: valued("level", "Show only this level and above: debug, info, warn or error", readLevel),
        tail: valued("tail", "Begin with only the last N entries", readCount),
        json: { type: "boolean", describe: "Print one JSON object for each line" },
        ...accessOptions,
      })
      .example("$0 logs nightly score --follow", 'Watch the node "score"'),

  async handler({ dataflow, node, follow, level, tail, json, ...access }) {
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
    await copyLogs(client, status.id, {
      node,
      follow,
      level,
      tail,
      show: (entry) => [process.stdout, format(entry)],
    });
  },
});

function readLevel(text: string): LogLevel {
  const level = logLevelSchema.safeParse(text.toLowerCase()).data;
  if (level === undefined) throw new Error(`"${text}" is not one of ${logLevelSchema.options.join(", ")}.`);
  return level;
}
