/** Takes the place of `images.py count`, behind the bridge. */
import { Node } from "headrace";

const [WARM, COUNTED] = [200, 1500];

const node = await Node.init();
const times: number[] = [];
for await (const event of node) {
  if (event.type !== "input") continue;
  if (event.value.data.length !== 640 * 480 * 3) throw new Error("An image is cut short.");
  if (times.push(performance.now()) > WARM + COUNTED) break;
  if (times.length % 4 === 0) await node.send("room", { data: 4 });
}
console.log("result", (1000 * COUNTED) / (Number(times.at(-1)) - Number(times[WARM])));
