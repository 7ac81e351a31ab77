/** `headrace apply`: makes a running dataflow match its edited file. */

import {
  accessOptions,
  connect,
  defineCommand,
  fileArgument,
  fileOptions,
  jsonOption,
  valued,
} from "../../arguments/options.ts";
import { readDataflow } from "../../load/dataflow-file.ts";
import { withFingerprints } from "../../load/fingerprints.ts";
import { takeEffect } from "../../remote/await-change.ts";
import { ship } from "../../remote/ship.ts";
import { inline, print, printJson } from "../../terminal/output.ts";

export const apply = defineCommand({
  command: "apply <file>",
  describe: "Make a running dataflow match its file, touching only the nodes that differ",
  builder: (yargs) =>
    yargs
      .positional("file", fileArgument)
      .options({
        name: {
          ...valued("name", "The dataflow to change", String),
          defaultDescription: "the file's name key, or its base name",
        },
        "dry-run": { type: "boolean", describe: "Only say what would change" },
        ...fileOptions,
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 apply flow.yml --dry-run", "See what an edit would touch")
      .example("$0 apply flow.yml --name nightly", 'Change the dataflow "nightly"'),

  async handler(flags) {
    const dryRun = flags["dry-run"];
    const { graph, folder, name } = await readDataflow(flags.file, flags);
    const client = connect(flags);
    const { id } = await client.status(flags.name ?? name);
    // Try the change first, so that a large folder is not packed only to be refused.
    const trial = { graph: withFingerprints(graph, folder).graph, code: { folder }, dryRun: true };
    let changes = await client.apply(id, trial);
    if (!dryRun) changes = await client.apply(id, await ship(client, graph, folder));
    if (!flags.json) {
      for (const { node, kind } of changes)
        print(`Node "${inline(node)}" ${dryRun ? "would be" : "is being"} ${kind}.`);
    }
    if (changes.length > 0 && !dryRun) {
      const changed = new Set(changes.map(({ node }) => node));
      await takeEffect(client, id, (node) => changed.has(node));
    }
    if (flags.json) printJson({ changes });
    else if (changes.length === 0) print("No node differs.");
    else if (!dryRun) print("The changes have taken effect.");
  },
});
