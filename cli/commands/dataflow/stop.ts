/** `headrace stop`: ends a dataflow. */

import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  graceOption,
  jsonOption,
} from "../../arguments/options.ts";
import { untilEnded } from "../../remote/follow.ts";
import { note } from "../../terminal/output.ts";
import { printOutcome } from "../../views/report.ts";

export const stop = defineCommand({
  command: "stop <dataflow>",
  describe: "Stop a dataflow, and return once it has ended",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .options({ ...graceOption, ...jsonOption, ...accessOptions })
      .example("$0 stop nightly --grace 30s", "Give its nodes half a minute to finish"),

  async handler(flags) {
    const client = connect(flags);
    const status = await untilEnded(client, await client.stop(flags.dataflow, flags.grace));
    // Even a dataflow that failed has ended, which is all that was asked.
    printOutcome(status, flags.json);
    if (status.error !== null) note(status.error);
  },
});
