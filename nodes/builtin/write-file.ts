/** `builtin:///write-file`: writes the records of all its inputs to a file. */
import { RecordBatch, Table } from "apache-arrow";
import { type InputEvent, type OperatorContext, operator } from "../../index.ts";
import { recordsOf } from "../../node-api/operators/record-context.ts";
import { plainRows } from "../files/arrow-values.ts";
import { abandon, append, begin, finish } from "../files/write.ts";
import { writeParams } from "../files/writing.ts";

const warned = new Set<string>();

export default operator({
  params: writeParams,
  init: ({ params, replica, replicas }) => begin(params, replica, replicas),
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
