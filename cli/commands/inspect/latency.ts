/** `headrace latency`: how long messages take from their sources to the last nodes, and why. */
import { jaegerOption, linker } from "../../arguments/jaeger.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { findJaeger } from "../../remote/jaeger.ts";
import { print, printJson } from "../../terminal/output.ts";
import { latencyLines, withLinks } from "../../views/latency.ts";

/** The command. */
export const latency = defineCommand({
  command: "latency <dataflow>",
  describe: "Show how long messages take from end to end, where the time goes, and what to do",
  builder: (yargs) =>
    yargs
      .positional("dataflow", dataflowArgument)
      .options({ ...jaegerOption, ...jsonOption, ...accessOptions })
      .example("$0 latency nightly", 'Find what makes "nightly" slow, while it runs or afterwards'),

  async handler(flags) {
    const client = connect(flags);
    const linkTo = linker(flags.jaeger ?? (await findJaeger(client)));
    const report = await client.latency(flags.dataflow);
    if (flags.json) return printJson(withLinks(report, linkTo));
    for (const line of latencyLines(report, (id) => linkTo(id) ?? `headrace trace view ${id}`)) print(line);
  },
});
