/** `headrace trace`: the recent traces that the daemons keep, with no collector. */
import { z } from "zod";
import { HeadraceError } from "../../../graph/errors.ts";
import type { Client } from "../../../mesh/client/client.ts";
import { extentOf, formatSpanTime, shortTraceId } from "../../../mesh/protocol/inspect/trace-tree.ts";
import {
  type LocatedSpan,
  locatedSpanSchema,
  traceListSchema,
} from "../../../mesh/protocol/inspect/traces.ts";
import { readCount } from "../../arguments/count.ts";
import { jaegerOption, linker } from "../../arguments/jaeger.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
  valued,
} from "../../arguments/options.ts";
import { findJaeger } from "../../remote/jaeger.ts";
import { printTable } from "../../terminal/columns.ts";
import { inline, note, print, printJson } from "../../terminal/output.ts";
import { waterfall } from "../../views/waterfall.ts";

const DEFAULT_LIMIT = 20;
const DEFAULT_WIDTH = 100;

const commonOptions = { ...jaegerOption, ...jsonOption, ...accessOptions };

const list = defineCommand({
  command: "list [dataflow]",
  describe: "List recent traces, of one dataflow or of all",
  builder: (yargs) =>
    yargs
      .positional("dataflow", { ...dataflowArgument, demandOption: false })
      .options({
        slowest: { type: "boolean", describe: "Put the longest first, instead of the newest" },
        limit: { ...valued("limit", "How many to show", readCount), defaultDescription: `${DEFAULT_LIMIT}` },
        ...commonOptions,
      })
      .example("$0 trace list nightly --slowest", "Find the messages that took longest"),

  async handler({ dataflow, slowest, limit = DEFAULT_LIMIT, jaeger, json, ...access }) {
    const client = connect(access);
    const linkTo = linker(jaeger ?? (await findJaeger(client)));
    const all = await outlines(client, dataflow);
    const traces = all
      .sort((a, b) => (slowest ? b.durationMs - a.durationMs : b.start - a.start))
      .slice(0, limit)
      .map((trace) => ({ ...trace, link: linkTo(trace.traceId) }));
    if (json) return printJson(traces);
    if (all.length === 0) return note("There are no recent traces.");
    printTable(
      ["TRACE", "DATAFLOW", "BEGAN", "DURATION", "SPANS", "FIRST SPAN", traces[0]?.link ? "JAEGER" : ""],
      traces.map((trace) => [
        shortTraceId(trace.traceId),
        trace.dataflow,
        new Date(trace.start).toTimeString().slice(0, 8),
        formatSpanTime(trace.durationMs),
        trace.spans,
        `${trace.root}${trace.failed ? " (failed)" : ""}`,
        trace.link ?? "",
      ]),
    );
  },
});

const view = defineCommand({
  command: "view <id>",
  describe: "Draw a trace as a waterfall",
  builder: (yargs) =>
    yargs
      .positional("id", { type: "string", demandOption: true, describe: "A trace's id, or its beginning" })
      .options(commonOptions)
      .example("$0 trace view 4bf92f", "See where that message's time went"),

  async handler({ id, jaeger, json, ...access }) {
    if (!/^[0-9a-f]{1,32}$/i.test(id)) {
      const advice = 'That is up to 32 hex digits, as "headrace trace list" shows them.';
      throw new HeadraceError("invalid", `"${inline(id)}" is not a trace's id. ${advice}`);
    }
    const client = connect(access);
    const linkTo = linker(jaeger ?? (await findJaeger(client)));
    const spans = await client.call("GET", `traces/${id.toLowerCase()}`, z.array(locatedSpanSchema));
    const { traceId } = spans[0] as LocatedSpan;
    const link = linkTo(traceId);
    const ids = new Set(spans.map(({ spanId }) => spanId));
    if (spans.some(({ parentId }) => parentId !== undefined && !ids.has(parentId)))
      note(
        "Warning: some spans are missing. They are unfinished, too old, or on a machine that does not answer.",
      );
    if (json) return printJson({ traceId, link, spans });

    print(`Trace ${traceId} took ${formatSpanTime(extentOf(spans).duration)}.\n`);
    const width = process.stdout.columns || Number(process.env.COLUMNS) || DEFAULT_WIDTH;
    for (const line of waterfall(spans, width)) print(line);
    const remarks = [...remarksOn(spans), ...(link ? [`Jaeger: ${link}`] : [])];
    if (remarks.length > 0) print(`\n${remarks.map(inline).join("\n")}`);
  },
});

export const trace = defineCommand({
  command: "trace",
  describe: "List recent traces, and see where a message's time went",
  builder: (yargs) =>
    yargs
      .command(list)
      .command(view)
      .example("$0 trace list --slowest", "Find the messages that took longest")
      .example("$0 trace view 4bf92f", "Draw one of them")
      .demandCommand(1, 'Say "trace list" or "trace view ID".'),
  handler() {},
});

async function outlines(client: Client, dataflow: string | undefined) {
  const dataflows = dataflow === undefined ? await client.list() : [await client.status(dataflow)];
  const silent = new Set<string>();
  const parts = dataflows.map(async ({ id, name }) => {
    const { traces, unreachable } = await client.call("GET", `dataflows/${id}/traces`, traceListSchema);
    for (const machine of unreachable) silent.add(machine);
    return traces.map((trace) => ({ ...trace, dataflow: name, durationMs: trace.end - trace.start }));
  });
  const all = (await Promise.all(parts)).flat();
  for (const machine of silent)
    note(`Warning: machine "${inline(machine)}" does not answer, so its spans are missing.`);
  return all;
}

function* remarksOn(spans: LocatedSpan[]): Iterable<string> {
  for (const { name, node, error, links = [], traceId } of spans) {
    if (error !== undefined) yield `! ${name} failed in node "${node}": ${error}`;
    const others = [...new Set(links.map((link) => link.traceId))].filter((other) => other !== traceId);
    const more = others.length > 3 ? ` and ${others.length - 3} more` : "";
    if (others.length > 0)
      yield `${name} also follows from ${others.slice(0, 3).map(shortTraceId).join(", ")}${more}`;
  }
}
