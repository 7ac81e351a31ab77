import { vertex } from "headrace";

export default vertex({ process: (record) => ({ ...record, delay: record.delay + 1 }) });
