/** `headrace restart`: gives running nodes new processes, or starts an ended dataflow afresh. */
import { Changes } from "../../../mesh/client/changes.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { type Concerns, printReplicas, takeEffect } from "../../remote/await-change.ts";

export const restart = defineCommand({
  command: "restart <dataflow> [node]",
  describe: "Restart running nodes with their state, or an ended dataflow afresh",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("node", { type: "string", describe: "Only this node" })
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 restart nightly score", 'Give "score" a new process')
      .example("$0 restart nightly", "Restart every node, or run it again if it has ended"),

  async handler(flags) {
    const client = connect(flags);
    const concerns: Concerns = (node) => node === (flags.node ?? node);
    const { id } = await new Changes(client).restart(flags.dataflow, { node: flags.node });
    printReplicas(await takeEffect(client, id, concerns), concerns, flags.json);
  },
});
