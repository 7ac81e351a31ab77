/** `headrace start`: ships a dataflow's folder to the cluster, and starts it there. */
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Client } from "../../mesh/control/client.ts";
import { readDataflow } from "../dataflow-file.ts";
import { withFingerprints } from "../fingerprints.ts";
import { statuses, stopOnInterrupt, untilEnded } from "../follow.ts";
import { HookProcess } from "../hooks/hooks.ts";
import { catchInterrupts } from "../interrupts.ts";
import { copyLogs, logFormatter, streamFor } from "../node-logs.ts";
import { accessOptions, connect, defineCommand, fileArgument, jsonOption, valued } from "../options.ts";
import { conclude, dynamicNodeHints, printEdges } from "../report.ts";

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
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 start flow.yml --name nightly", 'Start it as "nightly"')
      .example("$0 start flow.yml --attach", "Start it, and watch"),

  async handler(flags) {
    const { graph, folder, name } = await readDataflow(flags.file);
    const client = connect(flags);
    // A wrong token or a node that fits nowhere should not cost the packing of a large folder.
    await client.plan(graph);
    const hooks = flags.attach ? await HookProcess.load(graph, folder, flags.json) : undefined;
    if (!flags.attach) await HookProcess.warnUnused(graph, folder);
    const bundle = await ship(client, folder);
    const interrupts = flags.attach ? catchInterrupts() : undefined;
    let status = await client.start({
      name: flags.name ?? name,
      graph: withFingerprints(graph, folder).graph,
      code: { bundle },
    });
    const hint = dynamicNodeHints();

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

/** Returns the bundle's digest. */
async function ship(client: Client, folder: string): Promise<string> {
  const [{ packBundle }, { removeAtDeath }] = await Promise.all([
    import("../../mesh/bundle.ts"),
    import("../../mesh/lifeline.ts"),
  ]);
  const scratch = await mkdtemp(join(tmpdir(), "headrace-"));
  removeAtDeath(scratch);
  try {
    const file = join(scratch, "bundle");
    const { digest } = await packBundle(folder, file);
    await client.upload(digest, file);
    return digest;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
