/** `headrace run`: a dataflow from start to end, on a private cluster. */
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import type { DataflowStatus } from "../../mesh/control/api.ts";
import type { LogEntry } from "../../mesh/control/logs.ts";
import { readDataflow } from "../dataflow-file.ts";
import { stopOnInterrupt, untilEnded } from "../follow.ts";
import { catchInterrupts } from "../interrupts.ts";
import { logFormatter, streamFor } from "../node-logs.ts";
import { defineCommand, duration, fileArgument, graceOption, jsonOption } from "../options.ts";
import { note, writeLine } from "../output.ts";
import { conclude, dynamicNodeHints, printEdges } from "../report.ts";
import { logWithTime } from "../service.ts";

/** Waiting for a slow reader would stall the cluster, which shares this process. */
const MAX_UNREAD_BYTES = 64 * 2 ** 20;

export const run = defineCommand({
  command: "run <file>",
  describe: "Run a dataflow on this computer, which stands in for every machine",
  builder: (yargs) =>
    yargs
      .positional("file", fileArgument)
      .options({
        "stop-after": duration("stop-after", "Stop the dataflow once it has run for this long"),
        ...graceOption,
        verbose: { type: "boolean", describe: "Also show what the coordinator and the daemons do" },
        ...jsonOption,
      })
      .example("$0 run flow.yml", "Run until the nodes finish, or until Ctrl-C")
      .example("$0 run flow.yml --stop-after 5s --json", "Run for five seconds, and print the final status"),

  async handler({ file, grace, json, verbose, "stop-after": stopAfter }) {
    const [{ graph, folder, name }, { startPrivateCluster }] = await Promise.all([
      readDataflow(file),
      import("../private-cluster.ts"),
    ]);
    const interrupts = catchInterrupts();
    const output = nodeOutput(graph, json);
    const cluster = await startPrivateCluster(graph, {
      log: verbose ? logWithTime : () => {},
      onNodeLog: output.show,
      signal: interrupts.first,
    }).catch((error) => {
      throw interrupts.first.aborted ? new HeadraceError("failed", "Interrupted before the start.") : error;
    });

    let last: DataflowStatus;
    let timer: NodeJS.Timeout | undefined;
    try {
      const first = await cluster.client.start({ name, graph, code: { folder } });
      const stop = stopOnInterrupt(cluster.client, first.id, interrupts, grace);
      const hint = dynamicNodeHints();
      const ended = untilEnded(cluster.client, first, (status) => {
        hint(status);
        if (status.state === "running" && stopAfter !== undefined) timer ??= setTimeout(stop, stopAfter);
      });
      last = await Promise.race([ended, cluster.failed]);
    } finally {
      clearTimeout(timer);
      await cluster.close();
    }
    if (output.skipped > 0)
      note(`Warning: ${output.skipped} lines of output were skipped: their reader was too slow.`);
    if (!json) printEdges(last);
    conclude(last, json);
  },
});

function nodeOutput(graph: Graph, json: boolean | undefined) {
  const format = logFormatter(graph.nodes.map(({ id, replicas }) => ({ id, replica: replicas - 1 })));
  const output = {
    skipped: 0,
    show(entry: LogEntry): void {
      const stream = streamFor(entry, json);
      if (stream.writableLength > MAX_UNREAD_BYTES) output.skipped++;
      else writeLine(stream, format(entry));
    },
  };
  return output;
}
