/** `headrace runs`: the runs of a workflow, and the steps of each. */
import type { Argv } from "yargs";
import { formatDuration } from "../../../graph/text/quantities.ts";
import { runSchema, runSummarySchema } from "../../../mesh/protocol/inspect/runs.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { printTable } from "../../terminal/columns.ts";
import { inline, print, printJson } from "../../terminal/output.ts";

const ofDataflow = (yargs: Argv<object>) =>
  yargs.positional("dataflow", dataflowArgument).options({ ...jsonOption, ...accessOptions });
const pathOf = (dataflow: string): string => `dataflows/${encodeURIComponent(dataflow)}/runs`;
const between = (start: number | null, end: number | null): string =>
  start === null || end === null ? "" : formatDuration(Math.max(0, Math.round(end - start)));

const list = defineCommand({
  command: "list <dataflow>",
  describe: "List the last 1,000 runs, newest first",
  builder: (yargs) => ofDataflow(yargs).example("$0 runs list orders", "See which have failed"),

  async handler(flags) {
    const all = await connect(flags).call("GET", pathOf(flags.dataflow), runSummarySchema.array());
    if (flags.json) return printJson(all);
    if (all.length === 0) return print("There are no runs. Only workflows and task graphs have any.");
    printTable(
      ["ID", "TRIGGER", "STATE", "STARTED", "TOOK", "ERROR"],
      all.map(({ id, trigger, state, startedAt, endedAt, error }) => [
        ...[id, trigger, state, new Date(startedAt).toISOString().replace(/\.\d+/, "")],
        ...[between(startedAt, endedAt), error ?? ""],
      ]),
    );
  },
});

const show = defineCommand({
  command: "show <dataflow> <id>",
  describe: "Show the state, values and timing of each step of a run",
  builder: (yargs) =>
    ofDataflow(yargs)
      .positional("id", { type: "string", demandOption: true, describe: "The run's id" })
      .example("$0 runs show orders 17", "See the path that it took"),

  async handler(flags) {
    const run = await connect(flags).call(
      "GET",
      `${pathOf(flags.dataflow)}/${encodeURIComponent(flags.id)}`,
      runSchema,
    );
    if (flags.json) return printJson(run);
    print(inline(`Run ${run.id}, from "${run.trigger}" with ${run.values}: ${run.state}`));
    print("");
    printTable(
      ["STEP", "STATE", "OUTCOME", "TRIES", "BEGAN", "TOOK", "VALUES"],
      run.steps.map(({ id, state, outcome, tries, startedAt, endedAt, values }) => [
        ...[
          id,
          state,
          outcome ?? "",
          tries,
          between(run.startedAt, startedAt),
          between(startedAt, endedAt),
          values ?? "",
        ],
      ]),
    );
    const lines = { Result: run.result, Error: run.error, Trace: run.traceId };
    print("");
    for (const [label, text] of Object.entries(lines)) if (text !== null) print(inline(`${label}: ${text}`));
  },
});

export const runs = defineCommand({
  command: "runs",
  describe: "List or show the runs of a workflow",
  builder: (yargs) =>
    yargs
      .command(list)
      .command(show)
      .example("$0 runs list orders", "See the latest")
      .demandCommand(1, "Say what to do: list or show."),
  handler() {},
});
