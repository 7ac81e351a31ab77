/** `builtin:///write-file`: writes the records of all its inputs to a file. */
import { rmSync } from "node:fs";
import { operator } from "../../node-api/index.ts";
import type { Arrival } from "../../node-api/runtime/inputs/events.ts";
import { writeParams } from "../files/write/options.ts";
import { abandon, append, begin, finish, type WriteContext } from "../files/write/write.ts";

export default operator({
  params: writeParams,
  async init(context) {
    const fresh = await begin(context.params, context.replica, context.replicas);
    // If restored state has replaced what `init` made, the restored partial file is used, and this one is removed.
    setImmediate(() => (context.state as unknown) === fresh || rmSync(fresh.partial, { force: true }));
    return fresh;
  },
  async onEvent(event, context) {
    if (event.type === "error") context.log.warn(event.error.message);
    if (event.type === "input") await appendMessage(context, event as Arrival);
  },
  async shutdown(context) {
    if (!context.failed) return finish(context);
    await abandon(context);
    return undefined;
  },
});

function appendMessage(context: WriteContext, { payload }: Arrival): Promise<void> | undefined {
  if (payload.plain === null) return undefined;
  const { records, schema } = payload;
  const isEmptyTable =
    records.length === 0 &&
    payload.plain === undefined &&
    schema.kind !== "vector" &&
    schema.fields.length > 0;
  return append(context, records, isEmptyTable ? payload.tableRows().type : undefined);
}
