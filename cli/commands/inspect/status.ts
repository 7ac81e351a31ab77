/** `headrace status`: one dataflow's nodes and edges. */
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { print, printJson } from "../../terminal/output.ts";
import { overview } from "../../views/overview.ts";

export const status = defineCommand({
  command: "status <dataflow>",
  describe: "Show a dataflow's nodes and edges, their latency, and the bottleneck",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 status nightly", 'Show the newest dataflow called "nightly"'),

  async handler(flags) {
    const dataflow = await connect(flags).status(flags.dataflow);
    if (flags.json) return printJson(dataflow);
    for (const line of overview(dataflow, "whole")) print(line);
  },
});
