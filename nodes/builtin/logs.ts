/** Sends the log entries of its dataflow's other nodes. The inputs that read `dora/logs` are its consumers. */

import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { type LogFilter, logAdvice, logFilterOf } from "../../graph/compile/log-inputs.ts";
import { HeadraceError, isUnreachable } from "../../graph/errors.ts";
import { encode } from "../../mesh/arrow/encode.ts";
import { type LogCursor, logLevelSchema } from "../../mesh/protocol/logs.ts";
import type { AnswerOf } from "../../mesh/protocol/node-calls.ts";
import { retry } from "../../mesh/system/retry.ts";
import { define } from "../../node-api/runtime/operator-host/main.ts";
import type { OperatorInstance } from "../../node-api/runtime/operator-instance.ts";

const POLL_MS = 100;
const LEVELS = logLevelSchema.options;

type Page = AnswerOf<"logFeed">;

export default define({
  ports: { inputs: [], outputs: ["logs"], queries: [], queryables: [] },
  params: z.strictObject({}),
  check(instance) {
    const wrong = instance.outputNames.find((name) => !logFilterOf(name));
    if (wrong === undefined) return [];
    throw new HeadraceError("invalid", `it cannot have the output "${wrong}". ${logAdvice}`);
  },
  async prepare(instance) {
    instance.transaction.adopt({});
    // A page's messages and the cursor behind it are saved together.
    instance.gathers = true;
    return { produce: () => follow(instance), handle() {}, shutdown: async () => undefined };
  },
});

/** Reads each machine in turn, until a whole round has nothing from before the other nodes' end or the stop. */
async function follow(instance: OperatorInstance): Promise<void> {
  const { signal, tracer } = instance.session;
  const missed = new Set<string>();
  for (let end = Number.POSITIVE_INFINITY; ; ) {
    const isLastRound = Number.isFinite(end);
    let caughtUp = true;
    let final = signal.aborted;
    for (let machine = 0, machines = 1; machine < machines; machine++) {
      const page = await read(instance, machine);
      machines = page.machines;
      final ||= page.final;
      if (isLastRound) for (const id of page.unreachable) missed.add(id);
      if (page.entries.some(({ time }) => time <= end)) caughtUp = false;
      if (page.entries.length > 0) await send(instance, page);
    }
    if (caughtUp && isLastRound) break;
    if (final) end = Math.min(end, tracer.clock.now());
    else await instance.checkpoint();
    if (caughtUp && !final) await sleep(POLL_MS);
  }
  for (const id of missed) instance.log.warn(`The last log entries of machine "${id}" could not be read.`);
}

/** Waits while the coordinator is away. */
async function read(instance: OperatorInstance, machine: number): Promise<Page> {
  const { daemon, signal } = instance.session;
  return retry(
    () => daemon.call("logFeed", { machine, cursor: instance.transaction.state.value as LogCursor }),
    {
      intervalMs: POLL_MS,
      when: (error) => isUnreachable(error) && !daemon.failure && !signal.aborted,
    },
  );
}

async function send(instance: OperatorInstance, { entries, cursor, readers }: Page): Promise<void> {
  const waits: unknown[] = [];
  for (const output of instance.outputNames) {
    const filter = logFilterOf(output) as LogFilter;
    for (const { node, level, json } of entries) {
      if (json === undefined || LEVELS.indexOf(level) < LEVELS.indexOf(filter.level)) continue;
      // A reader that printed its own entries would never run out of them.
      const wanted = filter.node ? node === filter.node : !readers.includes(node);
      if (wanted) waits.push(instance.transmit(instance.outlet(output), encode(json), undefined));
    }
  }
  instance.transaction.state.value = cursor;
  await Promise.all([...waits, instance.checkpoint()]);
}
