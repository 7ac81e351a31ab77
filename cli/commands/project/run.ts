/** `headrace run`: a dataflow from start to end, on a private cluster. */

import { jaegerOption, linker } from "../../arguments/jaeger.ts";
import { defineCommand, fileArgument } from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { runDataflow, runOptions } from "../../local/run-dataflow.ts";
import { beginWatching } from "../../local/watch.ts";
import { print } from "../../terminal/output.ts";
import { latencyLines, withLinks } from "../../views/latency.ts";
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
        latency: { type: "boolean", describe: "End with the latency of each path, and its cause" },
        ...jaegerOption,
      })
      .example("$0 run flow.yml", "Run until the nodes finish, or until Ctrl-C")
      .example("$0 run flow.yml --stop-after 5s --json", "Run for five seconds, and print the final status"),

  async handler(flags) {
    const linkTo = flags.latency ? linker(flags.jaeger) : () => null;
    const dataflow = await readDataflow(flags.file, flags);
    const watched = flags.watch ? beginWatching(flags, dataflow.folder, dataflow.graph) : undefined;
    const { latency, ...last } = await runDataflow(dataflow, flags, watched);
    if (flags.json) {
      const result = { ...last, latency: latency && withLinks(latency, linkTo) };
      return conclude(result, true);
    }
    printEdges(last);
    try {
      conclude(last, false);
    } finally {
      // The messages that a failed run did finish are reported too.
      if (latency) for (const line of ["", ...latencyLines(latency, linkTo)]) print(line);
    }
  },
});
