/** `headrace wait`: returns once a dataflow has ended. */

import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { untilEnded } from "../../remote/follow.ts";
import { conclude } from "../../views/report.ts";

export const wait = defineCommand({
  command: "wait <dataflow>",
  describe: "Wait until a dataflow has ended; exit with 1 if it failed",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .options({ ...jsonOption, ...accessOptions })
      .example("$0 wait nightly && ./publish.sh", "Go on unless it failed"),

  async handler(flags) {
    const client = connect(flags);
    conclude(await untilEnded(client, await client.status(flags.dataflow)), flags.json);
  },
});
