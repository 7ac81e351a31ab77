import { Node } from "headrace";
import { MESSAGES, PAYLOAD, rateMeter } from "../../harness/measure.ts";

const node = await Node.init();
const arrived = rateMeter(MESSAGES);
for await (const event of node)
  if (event.type === "input" && event.value.length === PAYLOAD.length) arrived();
