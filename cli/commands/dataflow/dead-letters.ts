/** `headrace letters`: the dead letters, which were set aside because they kept crashing their consumer. */
import { buffer } from "node:stream/consumers";
import type { Argv } from "yargs";
import { deadLetterEntrySchema, parseDeadLetter, recordsIn } from "../../../mesh/protocol/dead-letters.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { printTable } from "../../terminal/columns.ts";
import { inline, print, printJson } from "../../terminal/output.ts";
import { asJson, asLine } from "../../topics/show.ts";

const ofDataflow = (yargs: Argv<object>) =>
  yargs.positional("dataflow", dataflowArgument).options({ ...jsonOption, ...accessOptions });

const ofLetter = (yargs: Argv<object>) =>
  ofDataflow(yargs).positional("id", { type: "string", demandOption: true, describe: "The letter's id" });

function pathOf({ dataflow, id }: { dataflow: string; id?: string }): string {
  const all = `dataflows/${encodeURIComponent(dataflow)}/letters`;
  return id === undefined ? all : `${all}/${encodeURIComponent(id)}`;
}

const list = defineCommand({
  command: "list <dataflow>",
  describe: "List a dataflow's letters, oldest first",
  builder: (yargs) => ofDataflow(yargs).example("$0 letters list nightly", "See what was set aside"),

  async handler(flags) {
    const all = await connect(flags).call("GET", pathOf(flags), deadLetterEntrySchema.array());
    if (flags.json) return printJson(all);
    if (all.length === 0) return print("No message is set aside.");
    printTable(
      ["ID", "NODE", "INPUT", "RECORDS", "TRIES", "SET ASIDE", "STATE"],
      all.map((letter) => [
        letter.id,
        letter.node,
        letter.input,
        recordsIn(letter),
        letter.tries,
        new Date(letter.setAsideAt).toISOString().replace(/\.\d+/, ""),
        letter.retrying ? "retrying" : "kept",
      ]),
    );
  },
});

const show = defineCommand({
  command: "show <dataflow> <id>",
  describe: "Show a letter's message, and the failure that it caused",
  builder: (yargs) => ofLetter(yargs).example("$0 letters show nightly 3fa1c09b72de", "Inspect one"),

  async handler(flags) {
    const client = connect(flags);
    const entry = await client.call("GET", pathOf(flags), deadLetterEntrySchema);
    const { head, body } = parseDeadLetter(
      await buffer(await client.open("GET", `${pathOf(flags)}/content`)),
    );
    const message = { ...entry, ...head.envelope, failure: head.failure, body };
    if (flags.json) return print(asJson(message));
    print(
      inline(
        `Letter ${entry.id}, for input "${entry.input}" of node "${entry.node}". Tries: ${entry.tries}.`,
      ),
    );
    print(`${asLine(message)}\n\n${head.failure}`);
  },
});

const retry = defineCommand({
  command: "retry <dataflow> <id>",
  describe: "Send a letter to its input again. It is removed once the node has finished with it",
  builder: (yargs) => ofLetter(yargs).example("$0 letters retry nightly 3fa1c09b72de", "Try it after a fix"),

  async handler(flags) {
    const entry = await connect(flags).call("POST", `${pathOf(flags)}/retry`, deadLetterEntrySchema);
    if (flags.json) return printJson(entry);
    print(inline(`Letter ${entry.id} is on its way to input "${entry.input}" of node "${entry.node}".`));
  },
});

const remove = defineCommand({
  command: "delete <dataflow> <id>",
  describe: "Delete a letter for good",
  builder: (yargs) => ofLetter(yargs).example("$0 letters delete nightly 3fa1c09b72de", "Give one up"),

  async handler(flags) {
    const entry = await connect(flags).call("DELETE", pathOf(flags), deadLetterEntrySchema);
    if (flags.json) return printJson(entry);
    print(`Deleted letter ${entry.id}.`);
  },
});

export const letters = defineCommand({
  command: "letters",
  describe: "List, show, retry or delete the messages that kept crashing a node",
  builder: (yargs) =>
    yargs
      .command(list)
      .command(show)
      .command(retry)
      .command(remove)
      .example("$0 letters list nightly", "See what was set aside")
      .demandCommand(1, "Say what to do: list, show, retry or delete."),
  handler() {},
});
