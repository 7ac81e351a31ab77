import { Node } from "headrace";
import { PAYLOAD } from "../measure.ts";

const node = await Node.init();
await node.send("out", PAYLOAD);
