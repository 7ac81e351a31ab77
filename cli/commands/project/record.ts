/** `headrace record`: writes outputs to a recording, from a file that it runs or from a running dataflow. */
import { statSync } from "node:fs";
import { HeadraceError } from "../../../graph/errors.ts";
import { accessOptions, connect, defineCommand, valued } from "../../arguments/options.ts";
import { runOptions } from "../../local/run-dataflow.ts";

export const record = defineCommand({
  command: "record <source>",
  describe: "Record a dataflow's outputs, to replay or analyse them",
  builder: (yargs) =>
    yargs
      .positional("source", {
        type: "string",
        demandOption: true,
        describe: "A dataflow file to run, or a running dataflow's name or id",
      })
      .options({
        out: { ...valued("out", "A new or empty folder for the recording", String), demandOption: true },
        output: {
          type: "string",
          array: true,
          requiresArg: true,
          describe: "Record this NODE/OUTPUT. It may be repeated",
          defaultDescription: "all",
        },
        ...runOptions,
        ...accessOptions,
      })
      .example(
        "$0 record flow.yml --out monday --output read/rows",
        "Run the file, and record one output in full",
      )
      .example("$0 record nightly --out sample --stop-after 10s", "Record ten seconds of a running dataflow"),

  async handler({ source, ...flags }) {
    const { recordFile, recordLive } = await import("../../recording/record.ts");
    const isFile = /\.(ya?ml|json)$/.test(source) || statSync(source, { throwIfNoEntry: false })?.isFile();
    if (!isFile && flags["queue-policy"])
      throw new HeadraceError(
        "invalid",
        "--queue-policy is for a file. A running dataflow keeps its policies.",
      );
    await (isFile ? recordFile(source, flags) : recordLive(connect(flags), source, flags));
  },
});
