/** `headrace list`: the cluster's dataflows. */
import { formatDuration } from "../../../graph/text/quantities.ts";
import { accessOptions, connect, defineCommand, jsonOption } from "../../arguments/options.ts";
import { printTable } from "../../terminal/columns.ts";
import { print, printJson } from "../../terminal/output.ts";

export const list = defineCommand({
  command: "list",
  describe: "List the cluster's dataflows",
  builder: (yargs) =>
    yargs.options({ ...jsonOption, ...accessOptions }).example("$0 list --json", "List them for a script"),

  async handler(flags) {
    const dataflows = await connect(flags).list();
    if (flags.json) return printJson(dataflows);
    if (dataflows.length === 0) return print('No dataflows. Start one with "headrace start FILE".');
    printTable(
      ["NAME", "STATE", "STARTED", "DURATION", "ID"],
      dataflows.map(({ name, state, startedAt, endedAt, id }) => [
        name,
        state,
        new Date(startedAt).toISOString().replace(/\.\d+/, ""),
        formatDuration(Math.max(0, (endedAt ?? Date.now()) - startedAt)),
        id,
      ]),
    );
  },
});
