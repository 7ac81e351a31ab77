/** `headrace start`: ships a dataflow's folder to the cluster, and starts it there. */

import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import {
  accessOptions,
  connect,
  defineCommand,
  fileArgument,
  fileOptions,
  jsonOption,
  valued,
} from "../../arguments/options.ts";
import { HookProcess } from "../../hooks/hooks.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { statuses, stopOnInterrupt, untilEnded } from "../../remote/follow.ts";
import { ship } from "../../remote/ship.ts";
import { catchInterrupts } from "../../terminal/interrupts.ts";
import { loadingNotes } from "../../views/loading.ts";
import { copyLogs, logFormatter, streamFor } from "../../views/node-logs.ts";
import { conclude, dynamicNodeHints, printEdges } from "../../views/report.ts";

export const start = defineCommand({
  command: "start <file>",
  describe: "Start a dataflow on the cluster, and return once it runs",
  builder: (yargs) =>
    yargs
      .positional("file", fileArgument)
      .options({
        name: {
          ...valued("name", "What to call the dataflow", String),
          defaultDescription: "the file's name key, or its base name",
        },
        attach: {
          type: "boolean",
          describe: "Show the nodes' output until the end. Ctrl-C stops the dataflow",
        },
        ...fileOptions,
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 start flow.yml --name nightly", 'Start it as "nightly"')
      .example("$0 start flow.yml --attach", "Start it, and watch"),

  async handler(flags) {
    const { graph, folder, name } = await readDataflow(flags.file, flags);
    const client = connect(flags);
    // Plan first, so that a large folder is not packed only to meet a wrong token, or a node that fits nowhere.
    await client.plan(graph);
    const hooks = flags.attach ? await HookProcess.load(graph, folder, flags.json) : undefined;
    if (!flags.attach) await HookProcess.warnUnused(graph, folder);
    const shipped = await ship(client, graph, folder);
    const interrupts = flags.attach ? catchInterrupts() : undefined;
    let status = await client.start({ name: flags.name ?? name, ...shipped });
    const observers = [dynamicNodeHints(), loadingNotes()];
    const hint = (latest: DataflowStatus): void => {
      for (const observe of observers) observe(latest);
    };

    if (interrupts) {
      stopOnInterrupt(client, status.id, interrupts, undefined);
      const format = logFormatter(status.nodes);
      const ended = untilEnded(client, status, hint);
      [status] = await Promise.all([
        hooks?.accompany(client, status, ended) ?? ended,
        copyLogs(client, status.id, {
          follow: true,
          show: (entry) => [streamFor(entry, flags.json), format(entry)],
        }),
      ]);
      if (!flags.json) printEdges(status);
    } else {
      for await (status of statuses(client, status)) {
        hint(status);
        // With an error it is about to fail, and that is the outcome to report.
        if (status.state === "running" && status.error === null) break;
      }
    }
    conclude(status, flags.json);
  },
});
