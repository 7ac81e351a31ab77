/** `builtin:///read-file`: emits a record for each row of a file, or of several. */
import { source } from "../../node-api/index.ts";
import { emitRows, startOf } from "../files/read.ts";
import { readParams } from "../files/reading.ts";

export default source({
  params: readParams,
  init: ({ params, log }) => startOf(params.file, params.format, (message) => log.warn(message)),
  run: emitRows,
});
