/** The process in which plugins' hooks run. A hook that blocks or crashes cannot take the command, or its cluster, with it. */

import { once } from "node:events";
import { messageOf } from "../../graph/errors.ts";
import { Client } from "../../mesh/client/client.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import { flushOutput } from "../../node-api/runtime/flush-output.ts";
import type { Hooks } from "../../node-api/typescript/plugins/plugin.ts";
import { blaming, Plugins } from "../../node-api/typescript/plugins/plugins.ts";
import { statuses } from "../remote/follow.ts";
import { handleOn } from "./handle.ts";
import type { FromRunner, ToRunner } from "./hooks.ts";

async function follow({ hooks }: Plugins, { access, first }: ToRunner): Promise<void> {
  const client = new Client(access);
  let begin = (): void => {};
  const begun = new Promise<void>((resolve) => {
    begin = resolve;
  });
  const dataflow = handleOn(client, first, begun);
  const running = new Set<Promise<unknown>>();
  /** No hook waits for another, since one may tap an output until the end. */
  const call = (name: keyof Hooks, invoke: (hooks: Hooks) => unknown): void => {
    for (const { plugin, what } of hooks) {
      const work: Promise<unknown> = blaming(plugin, `failed in ${name}`, () => invoke(what)).then(
        () => running.delete(work),
        fail,
      );
      running.add(work);
    }
  };

  call("onStart", (each) => each.onStart?.(dataflow));
  const states = new Map<string, string>();
  let last: DataflowStatus = first;
  for await (last of statuses(client, first)) {
    if (last.state !== "pending") begin();
    for (const node of last.nodes) {
      const [key, state] = [`${node.replica}/${node.id}`, `${node.restarts}/${node.state}`];
      if (states.get(key) !== state) call("onNodeState", (each) => each.onNodeState?.(node, dataflow));
      states.set(key, state);
    }
  }
  call("onEnd", (each) => each.onEnd?.(last, dataflow));
  await Promise.all(running);
}

function tell(message: FromRunner): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

async function exit(code: number): Promise<never> {
  await flushOutput();
  process.exit(code);
}

async function fail(error: unknown): Promise<never> {
  await tell({ error: messageOf(error) });
  return exit(1);
}

// Ctrl-C reaches the whole process group. The command stops the dataflow, and the hooks then hear of its end.
process.on("SIGINT", () => {}).on("disconnect", () => process.exit(1));
try {
  const [folder = "", ...paths] = process.argv.slice(2);
  const plugins = await Plugins.load(paths, folder);
  const told = once(process, "message");
  await tell({ hooked: plugins.hooks.map(({ plugin }) => plugin) });
  await follow(plugins, (await told)[0]);
  await exit(0);
} catch (error) {
  await fail(error);
}
