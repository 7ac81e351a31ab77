/** `builtin:///write-file`: writes the records of all its inputs to a file. */
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { RecordBatch, Table } from "apache-arrow";
import { type InputEvent, type OperatorContext, operator } from "../../index.ts";
import { recordsOf } from "../../node-api/operators/record-context.ts";
import { plainRows } from "../files/arrow-values.ts";
import { abandon, append, begin, finish } from "../files/write.ts";
import { writeParams } from "../files/writing.ts";

/**
 * An input's close does not say why its producer ended, and takes a shorter way than the news of a stop or a
 * failure. So before a file is replaced, that news gets this long to arrive.
 */
const NEWS_MS = 1000;

const warned = new Set<string>();

export default operator({
  params: writeParams,
  init: ({ params, replica, replicas }) => begin(params, replica, replicas),
  async onEvent(event, context) {
    if (event.type === "error") context.log.warn(event.error.message);
    if (event.type === "input") await append(context, rowsIn(event, context.log));
  },
  async shutdown(context) {
    const { state, signal } = context;
    if (existsSync(state.target)) await sleep(NEWS_MS, undefined, { signal }).catch(() => {});
    if (!context.failed) return finish(context);
    await abandon(context);
    return undefined;
  },
});

function rowsIn(event: InputEvent, log: OperatorContext["log"]): readonly unknown[] {
  const { value } = event;
  if (value === null || value === undefined) return [];
  if (!(value instanceof Table || value instanceof RecordBatch)) return recordsOf(event);
  return plainRows(event.table, (message) => {
    if (!warned.has(message)) log.warn(message);
    warned.add(message);
  });
}
