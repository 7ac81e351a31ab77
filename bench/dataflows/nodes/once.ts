import { Node } from "headrace";
import { PAYLOAD } from "../../harness/measure.ts";

const node = await Node.init();
await node.send("out", PAYLOAD);
