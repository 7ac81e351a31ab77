/** Takes the place of `images.py send`, behind the bridge. */
import { setTimeout as sleep } from "node:timers/promises";
import { Node } from "headrace";

const WINDOW = 8;
const DISCOVERY_MS = 3000;
const image = { width: 640, height: 480, step: 1920, encoding: "rgb8", data: new Uint8Array(640 * 480 * 3) };

const node = await Node.init();
async function send(count: number): Promise<void> {
  for (let sent = 0; sent < count; sent++) await node.send("images", image);
}
await sleep(DISCOVERY_MS);
await send(WINDOW);
for await (const event of node) if (event.type === "input") await send(event.value.data);
