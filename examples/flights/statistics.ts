/** Gathers the delays of each airport's flights, and sends their statistics once the last has come. */
import { Node } from "headrace";
import type { Delays, Flight } from "./records.ts";

const node = await Node.init();
const byOrigin = new Map<string, number[]>();

for await (const event of node) {
  if (event.type === "input") {
    for (const { origin, delay } of event.value as Flight[]) {
      const delays = byOrigin.get(origin) ?? [];
      delays.push(delay);
      byOrigin.set(origin, delays);
    }
  } else if (event.type === "input-closed") {
    const rows = Array.from(byOrigin, ([origin, delays]) => summarize(origin, delays));
    await node.send("delays", rows);
    console.log(`Summarized ${rows.length} airports on ${node.machine}.`);
  }
}
await node.close();

function summarize(origin: string, delays: number[]): Delays {
  const sorted = delays.toSorted((a, b) => a - b);
  const nearestRank = (percent: number) => sorted[Math.ceil((percent * sorted.length) / 100) - 1] as number;
  return {
    origin,
    flights: delays.length,
    mean: delays.reduce((sum, delay) => sum + delay, 0) / delays.length,
    median: nearestRank(50),
    p90: nearestRank(90),
    late: delays.filter((delay) => delay >= 15).length / delays.length,
  };
}
