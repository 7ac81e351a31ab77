/** `builtin:///read-file`: emits a record for each row of a file. */
import { source } from "../../index.ts";
import { emitRows, startOf } from "../files/read.ts";
import { readParams } from "../files/reading.ts";

export default source({
  params: readParams,
  init: ({ params }) => startOf(params.file),
  run: emitRows,
});
