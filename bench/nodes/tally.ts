import { sink } from "headrace";
import { RECORDS, rateMeter } from "../measure.ts";

export default sink({ process: rateMeter(RECORDS) });
