import { Node } from "headrace";
import { PAYLOAD, reportLatency } from "../measure.ts";

const node = await Node.init();
await reportLatency(async () => {
  await node.send("out", PAYLOAD);
  const event = await node.next();
  if (event?.type !== "input" || event.value.length !== PAYLOAD.length) throw new Error("the echo is wrong");
});
