import { Node } from "headrace";

const node = await Node.init();
let handled = 0;
for await (const _ of node) {
  node.state.set("seen", (node.state.get("seen") ?? 0) + 1);
  if (handled++ === 0) console.log(`first ${node.machine} ${Date.now()}`);
}
