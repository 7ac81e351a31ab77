import { Node } from "headrace";
import { rateMeter } from "../../harness/measure.ts";

const MESSAGES = 160;

const node = await Node.init();
if (node.id === "lead") {
  const payload = Buffer.alloc(Number(process.env.BENCH_SIZES), 1);
  for (let count = 0; count < MESSAGES; count++) await node.send("out", payload);
} else {
  const arrived = rateMeter(MESSAGES);
  for await (const event of node) if (event.type === "input") arrived();
}
