import { source } from "headrace";
import { RECORDS } from "../../harness/measure.ts";

export default source({
  *run() {
    for (let id = 0; id < RECORDS; id++) yield { id, origin: "SFO", delay: id / 7, late: id % 3 === 0 };
  },
});
