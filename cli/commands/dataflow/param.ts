/** `headrace param`: reads and changes the parameters of a running node. */
import type { Argv } from "yargs";
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import type { Client } from "../../../mesh/client/client.ts";
import { type Param, paramChangeSchema, paramSchema } from "../../../mesh/protocol/params.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { parseParamValue } from "../../arguments/param-value.ts";
import { takeEffect } from "../../remote/await-change.ts";
import { printTable } from "../../terminal/columns.ts";
import { inline, print, printJson } from "../../terminal/output.ts";

interface Target {
  dataflow: string;
  node: string;
  key: string;
  json?: boolean;
}

const ofNode = (yargs: Argv<object>) =>
  yargs
    .positional("dataflow", dataflowArgument)
    .positional("node", { type: "string", demandOption: true, describe: "The node's id, or node/operator" })
    .options({ ...jsonOption, ...accessOptions });

const ofKey = (yargs: Argv<object>) =>
  ofNode(yargs).positional("key", { type: "string", demandOption: true, describe: "The parameter's name" });

function pathOf(dataflow: string, query?: Record<string, string>): string {
  return `dataflows/${encodeURIComponent(dataflow)}/params${query ? `?${new URLSearchParams(query)}` : ""}`;
}

function paramsOf(client: Client, { dataflow, node }: Omit<Target, "key">): Promise<Param[]> {
  return client.call("GET", pathOf(dataflow, { node }), paramSchema.array());
}

/** An undefined `value` deletes the runtime value. */
async function change(client: Client, { dataflow, node, key, json }: Target, value?: Param["value"]) {
  const { id } = await client.status(dataflow);
  const result = await (value === undefined
    ? client.call("DELETE", pathOf(id, { node, key }), paramChangeSchema)
    : client.call("PUT", pathOf(id), paramChangeSchema, { node, key, value }));
  if (result.restarted) await takeEffect(client, id, (other) => other === node.split("/")[0]);
  if (json) return printJson(result);
  const now = result.params.find((param) => param.key === key);
  const restarted = result.restarted ? " The node was restarted to read it." : "";
  print(inline(`"${key}" of "${node}" is now ${now ? JSON.stringify(now.value) : "unset"}.${restarted}`));
}

const list = defineCommand({
  command: "list <dataflow> <node>",
  describe: "List a node's parameters, and where each value comes from",
  builder: (yargs) => ofNode(yargs).example("$0 param list nightly score", 'See those of "score"'),

  async handler(flags) {
    const params = await paramsOf(connect(flags), flags);
    if (flags.json) return printJson(params);
    if (params.length === 0) return print(inline(`Node "${flags.node}" has no parameters.`));
    printTable(
      ["KEY", "VALUE", "SOURCE"],
      params.map(({ key, value, source }) => [key, JSON.stringify(value), source]),
    );
  },
});

const get = defineCommand({
  command: "get <dataflow> <node> <key>",
  describe: "Print a parameter's value, as JSON",
  builder: (yargs) => ofKey(yargs).example("$0 param get nightly score threshold", "Print one value"),

  async handler(flags) {
    const params = await paramsOf(connect(flags), flags);
    const param = params.find(({ key }) => key === flags.key);
    if (param) return flags.json ? printJson(param) : print(JSON.stringify(param.value));
    const keys = params.map(({ key }) => key);
    throw new HeadraceError(
      "not-found",
      `Node "${flags.node}" has no parameter "${flags.key}".${didYouMean(flags.key, keys)}`,
    );
  },
});

const set = defineCommand({
  command: "set <dataflow> <node> <key> <value>",
  describe: "Set a parameter until the dataflow ends",
  builder: (yargs) =>
    ofKey(yargs)
      .positional("value", { type: "string", demandOption: true, describe: "JSON, or else plain text" })
      .example("$0 param set nightly score threshold 0.8", "Set a number"),

  async handler(flags) {
    const value = parseParamValue(flags.value);
    await change(connect(flags), flags, value);
  },
});

const remove = defineCommand({
  command: "delete <dataflow> <node> <key>",
  describe: "Give a parameter its value from the file again, or none",
  builder: (yargs) => ofKey(yargs).example("$0 param delete nightly score threshold", "Undo a set"),
  handler: (flags) => change(connect(flags), flags),
});

export const param = defineCommand({
  command: "param",
  describe: "List, get, set or delete the parameters of a running node",
  builder: (yargs) =>
    yargs
      .command(list)
      .command(get)
      .command(set)
      .command(remove)
      .example("$0 param set nightly score threshold 0.8", "Change a parameter")
      .demandCommand(1, "Say what to do: list, get, set or delete."),
  handler() {},
});
