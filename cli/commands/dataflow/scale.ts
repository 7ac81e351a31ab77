/** `headrace scale`: changes the number of a running node's replicas. */
import { HeadraceError } from "../../../graph/errors.ts";
import { maxReplicas } from "../../../graph/graph.ts";
import { Changes } from "../../../mesh/client/changes.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { type Concerns, printReplicas, takeEffect } from "../../remote/await-change.ts";

export const scale = defineCommand({
  command: "scale <dataflow> <node> <replicas>",
  describe: "Change a running node's number of replicas; keyed state follows its keys",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("node", { type: "string", demandOption: true, describe: "The node's id" })
      .positional("replicas", { type: "string", demandOption: true, describe: `From 1 to ${maxReplicas}` })
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 scale nightly score 4", 'Run four replicas of "score"'),

  async handler(flags) {
    const replicas = /^\d+$/.test(flags.replicas) ? Number(flags.replicas) : 0;
    if (replicas < 1 || replicas > maxReplicas) {
      throw new HeadraceError(
        "invalid",
        `A node has from 1 to ${maxReplicas} replicas, not "${flags.replicas}". To remove one, apply a file without it.`,
      );
    }
    const client = connect(flags);
    const concerns: Concerns = (node) => node === flags.node;
    const { id } = await client.status(flags.dataflow);
    await new Changes(client).scale(id, flags.node, replicas);
    printReplicas(await takeEffect(client, id, concerns), concerns, flags.json);
  },
});
