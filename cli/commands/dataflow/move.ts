/** `headrace move`: moves a running node to another machine. */
import { HeadraceError } from "../../../graph/errors.ts";
import { Changes } from "../../../mesh/client/changes.ts";
import { readCount } from "../../arguments/count.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
  valued,
} from "../../arguments/options.ts";
import { type Concerns, printReplicas, takeEffect } from "../../remote/await-change.ts";
import { inline } from "../../terminal/output.ts";
import { replicaName } from "../../views/report.ts";

export const move = defineCommand({
  command: "move <dataflow> <node> <machine>",
  describe: "Move a running node to another machine, with its state",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .positional("node", { type: "string", demandOption: true, describe: "The node's id" })
      .positional("machine", { type: "string", demandOption: true, describe: "Where it is to run" })
      .options({
        replica: {
          ...valued("replica", "Only this replica, counted from 0", readCount),
          defaultDescription: "all",
        },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 move nightly score beefy", 'Move "score" to the machine "beefy"'),

  async handler(flags) {
    const { node, replica, machine } = flags;
    const client = connect(flags);
    const concerns: Concerns = (id, index) => id === node && index === (replica ?? index);
    const { id } = await new Changes(client).move(flags.dataflow, { node, replica }, machine);
    const status = await takeEffect(client, id, concerns);
    printReplicas(status, concerns, flags.json);
    const astray = status.nodes.find(
      (one) => concerns(one.id, one.replica) && one.state === "running" && one.machine !== machine,
    );
    if (astray) {
      throw new HeadraceError(
        "failed",
        `Machine "${inline(machine)}" could no longer take ${replicaName(node, astray.replica)}. See "headrace machines".`,
      );
    }
  },
});
