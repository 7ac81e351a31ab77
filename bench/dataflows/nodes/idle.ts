import { setTimeout as sleep } from "node:timers/promises";
import { Node } from "headrace";
import { report } from "../../harness/measure.ts";

const node = await Node.init();
const event = await node.next();
if (event?.type === "input") console.log(`first message, of ${event.value.length} bytes`);
await sleep(1000);
report(process.memoryUsage().rss / 1e6);
