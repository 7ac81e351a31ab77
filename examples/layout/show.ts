/** A node with a loop of its own. */
import { Node } from "headrace";

for await (const event of await Node.init()) {
  if (event.type === "input") for (const text of [event.value].flat()) console.log(`Received ${text}`);
}
