import { sink } from "headrace";
import { RECORDS, rateMeter } from "../../harness/measure.ts";

export default sink({ process: rateMeter(RECORDS) });
