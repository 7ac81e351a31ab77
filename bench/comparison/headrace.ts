/** Headrace on the workload. In place, only the first byte is written, since no system is charged for making its data. */
import { type InputEvent, Node } from "headrace";
import { follower, lead, packed, unpacked } from "./workload.ts";

const node = await Node.init();
if (node.id === "lead") {
  await lead({
    send: process.env.BENCH_IN_PLACE
      ? (payload) =>
          node.sendInPlace("out", Uint8Array, payload.length, (items) => items.set(payload.subarray(0, 1)))
      : (payload) => node.send("out", payload),
    receipt: async () => unpacked(((await node.next()) as InputEvent).value),
  });
} else {
  const follow = follower();
  for await (const event of node) {
    const receipt = event.type === "input" && follow(event.value[0]);
    if (receipt) await node.send("out", packed(receipt));
  }
}
