/** Sends the description of each chart in the galleries of Vega, Vega-Lite and Altair. */
import { readFile } from "node:fs/promises";
import { Node } from "headrace";

interface Chart {
  example_name: string;
  example_url: string;
  description: string | null;
}

const file = new URL("../data/gallery-examples.json", import.meta.resolve("vega-datasets"));
const charts: Chart[] = JSON.parse(await readFile(file, "utf8"));
const texts = charts.flatMap(({ description: text, example_name: title, example_url: url }) =>
  text ? [{ text, title, url }] : [],
);
// The model pads a batch to its longest text, so it is faster when texts of like length come together.
texts.sort((a, b) => a.text.length - b.text.length);

const node = await Node.init();
// Each text is a message, and so has its own trace. The position is saved for a durable run to resume from.
for (let next = node.state.get("next") ?? 0; next < texts.length; next++) {
  node.state.set("next", next + 1);
  await node.send("texts", texts[next]);
}
await node.close();
