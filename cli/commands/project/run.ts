/** `headrace run`: a dataflow from start to end, on a private cluster. */

import { defineCommand, fileArgument } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { runDataflow, runOptions } from "../../local/run-dataflow.ts";
import { beginWatching } from "../../local/watch.ts";
import { conclude, printEdges } from "../../views/report.ts";

export const run = defineCommand({
  command: "run [file]",
  describe: "Run a dataflow on this computer, which stands in for every machine",
  builder: (yargs) =>
    yargs
      .positional("file", { ...fileArgument, demandOption: false, default: "dataflow.yml" })
      .options({
        ...runOptions,
        watch: { type: "boolean", describe: "Apply edits of its files while it runs" },
        ui: { type: "boolean", describe: "Print a link to the dashboard, and keep that open until Ctrl-C" },
      })
      .example("$0 run flow.yml", "Run until the nodes finish, or until Ctrl-C")
      .example("$0 run flow.yml --stop-after 5s --json", "Run for five seconds, and print the final status"),

  async handler(flags) {
    const dataflow = await readDataflow(flags.file, flags);
    const watched = flags.watch ? beginWatching(flags, dataflow.folder, dataflow.graph) : undefined;
    const last = await runDataflow(dataflow, flags, watched);
    if (!flags.json) printEdges(last);
    conclude(last, flags.json);
  },
});
