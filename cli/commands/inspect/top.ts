/** `headrace top`: what running dataflows are doing now. */

import { setTimeout as sleep } from "node:timers/promises";
import { isUnreachable } from "../../../graph/errors.ts";
import type { Client } from "../../../mesh/client/client.ts";
import { type DataflowStatus, hasEnded } from "../../../mesh/protocol/api.ts";
import {
  accessOptions,
  connect,
  dataflowArgument,
  defineCommand,
  jsonOption,
} from "../../arguments/options.ts";
import { wrap } from "../../terminal/columns.ts";
import { catchInterrupts, whenAborted } from "../../terminal/interrupts.ts";
import { inline, print, printJson } from "../../terminal/output.ts";
import { Screen } from "../../terminal/screen.ts";
import { overview } from "../../views/overview.ts";

const REDRAW_MS = 1000;

export const top = defineCommand({
  command: "top [dataflow]",
  describe: "Watch rates, latency, queues, CPU and memory, and find the bottleneck",
  builder: (yargs) =>
    yargs
      .positional("dataflow", {
        ...dataflowArgument,
        demandOption: false,
        defaultDescription: "all that are running",
      })
      .options({
        once: { type: "boolean", describe: "Print once, as when the output is not a terminal" },
        ...jsonOption,
        ...accessOptions,
      })
      .example("$0 top nightly", 'Watch "nightly" until you press q'),

  async handler(flags) {
    const client = connect(flags);
    const look = () => statusesOf(client, flags.dataflow);
    const statuses = await look();
    if (flags.json) return printJson(flags.dataflow === undefined ? statuses : statuses[0]);
    const { isTTY, columns } = process.stdout;
    if (isTTY && !flags.once && process.env.TERM !== "dumb") return watch(statuses, look);
    for (const line of frame(statuses, columns || Number.POSITIVE_INFINITY)) print(line);
  },
});

async function statusesOf(client: Client, wanted: string | undefined): Promise<DataflowStatus[]> {
  if (wanted !== undefined) return [await client.status(wanted)];
  const running = (await client.list()).filter(({ state }) => !hasEnded(state));
  return Promise.all(running.map(({ id }) => client.status(id)));
}

function frame(statuses: DataflowStatus[], width: number): string[] {
  if (statuses.length === 0)
    return wrap('No dataflow is running. Start one with "headrace start FILE".', width);
  return statuses
    .flatMap((status) => ["", ...overview(status, hasEnded(status.state) ? "whole" : "recent", width)])
    .slice(1);
}

async function watch(first: DataflowStatus[], look: () => Promise<DataflowStatus[]>): Promise<void> {
  const interrupts = catchInterrupts();
  const screen = new Screen();
  const left = AbortSignal.any([interrupts.first, screen.quit]);
  const leaving = whenAborted(left);
  try {
    screen.show((width) => frame(first, width));
    while (!left.aborted) {
      try {
        const statuses = await Promise.race([leaving, sleep(REDRAW_MS).then(look)]);
        if (statuses) screen.show((width) => frame(statuses, width));
      } catch (error) {
        // Data flows on while the coordinator is away, so the view waits for it.
        if (!isUnreachable(error)) throw error;
        screen.show((width) => wrap(`${inline(error.message)} Trying again.`, width));
      }
    }
  } finally {
    screen.close();
  }
}
