import { Node } from "headrace";
import { MESSAGES, PAYLOAD } from "../../harness/measure.ts";

const node = await Node.init();
for (let count = 0; count < MESSAGES; count++) await node.send("out", PAYLOAD);
