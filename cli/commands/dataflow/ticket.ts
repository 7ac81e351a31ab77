/** `headrace ticket`: what a dynamic node in any language needs to reach its daemon. */
import { askCoordinators } from "../../../node-api/runtime/daemon-client/ticket.ts";
import { accessOptions, defineCommand, jsonOption, valued } from "../../arguments/options.ts";
import { print, printJson } from "../../terminal/output.ts";

export const ticket = defineCommand({
  command: "ticket <node>",
  describe: "Print the variables with which a program joins as a dynamic node",
  builder: (yargs) =>
    yargs
      .positional("node", { type: "string", demandOption: true, describe: 'A node with "path: dynamic"' })
      .options({
        dataflow: valued("dataflow", "Its dataflow, where several wait for such a node", String),
        ...jsonOption,
        ...accessOptions,
      })
      .example("env $($0 ticket camera) ./camera", "Start a node by hand"),

  async handler(flags) {
    const { socket, secret, machine } = await askCoordinators(flags.node, flags);
    if (flags.json) printJson({ machine, socket, secret });
    else print(`HEADRACE_SOCKET=${socket}\nHEADRACE_SECRET=${secret}`);
  },
});
