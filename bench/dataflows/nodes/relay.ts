import { Node } from "headrace";

const node = await Node.init();
for await (const event of node) if (event.type === "input") await node.send("out", event.value);
