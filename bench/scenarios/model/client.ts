/** Keeps a number of texts under way. With one it reports the median round trip in ms, and otherwise texts a second. */
import { readFileSync } from "node:fs";
import { Node } from "headrace";
import { median, rateMeter, report } from "../../harness/measure.ts";

const texts: string[] = JSON.parse(readFileSync(process.env.BENCH_TEXTS as string, "utf8"));
const underWay = Number(process.env.BENCH_UNDER_WAY);
const node = await Node.init();
const meter = underWay > 1 ? rateMeter(texts.length) : undefined;
const trips: number[] = [];
let sent = 0;
let sentAt = 0;
const sendNext = (): Promise<void> => {
  sentAt = performance.now();
  return node.send("out", texts[sent++] as string);
};

while (sent < underWay) await sendNext();
for await (const event of node) {
  if (event.type !== "input") continue;
  meter?.();
  if (trips.push(performance.now() - sentAt) === texts.length) break;
  if (sent < texts.length) await sendNext();
}
if (!meter) report(median(trips.slice(texts.length / 4)));
