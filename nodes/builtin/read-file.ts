/** `builtin:///read-file`: emits a record for each row of a file, or of several. */
import { source } from "../../node-api/index.ts";
import { readParams } from "../files/read/options.ts";
import { emitRows, startOf } from "../files/read/read.ts";

export default source({
  params: readParams,
  init: ({ params, log }) => startOf(params.file, params.format, (message) => log.warn(message)),
  run: emitRows,
});
