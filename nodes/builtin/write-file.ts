/** `builtin:///write-file`: writes the records of all its inputs to a file. */
import { rmSync } from "node:fs";
import { RecordBatch, Table } from "apache-arrow";
import { type InputEvent, type OperatorContext, operator } from "../../index.ts";
import { recordsOf } from "../../node-api/operators/record-context.ts";
import { plainRows } from "../files/arrow-values.ts";
import { abandon, append, begin, finish } from "../files/write.ts";
import { writeParams } from "../files/writing.ts";

const warned = new Set<string>();

export default operator({
  params: writeParams,
  async init(context) {
    const fresh = await begin(context.params, context.replica, context.replicas);
    // If an earlier life's state takes this one's place, so does its partial file.
    setImmediate(() => (context.state as unknown) === fresh || rmSync(fresh.partial, { force: true }));
    return fresh;
  },
  async onEvent(event, context) {
    if (event.type === "error") context.log.warn(event.error.message);
    if (event.type === "input") await append(context, rowsIn(event, context.log));
  },
  async shutdown(context) {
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
