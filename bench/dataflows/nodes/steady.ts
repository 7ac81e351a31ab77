/** At each tick: 50 small messages, and one of 100 KB or, every tenth time, of 2 MB. */
import { Node } from "headrace";
import { PAYLOAD } from "../../harness/measure.ts";

const node = await Node.init();
const large = new Uint8Array(2e6);
for (let tick = 0; await node.next(); tick++) {
  for (let count = 0; count < 50; count++) await node.send("out", PAYLOAD, { tick });
  await node.send("out", tick % 10 === 0 ? large : large.subarray(0, 1e5));
}
