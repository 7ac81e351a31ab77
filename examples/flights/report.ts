/** Prints the airports with the worst mean delay. */
import { Node } from "headrace";
import type { Airport, Delays } from "./records.ts";

const node = await Node.init();
const { top, minFlights } = node.params as { top: number; minFlights: number };

let airports: Airport[] | undefined;
let delays: Delays[] | undefined;
for await (const event of node) {
  if (event.type !== "input") continue;
  if (event.id === "airports") airports = event.value as Airport[];
  else delays = event.value as Delays[];
}
await node.close();

// Either is missing if the dataflow was stopped early.
if (airports && delays) {
  const cities = new Map(airports.map(({ iata, city, state }) => [iata, `${city}, ${state}`]));
  const worst = delays.filter(({ flights }) => flights >= minFlights).sort((a, b) => b.mean - a.mean);

  console.log(`The worst delays, in minutes, among airports with at least ${minFlights} flights:`);
  printRow("Airport", ["Flights", "Mean", "Median", "P90", "Late"]);
  for (const { origin, flights, mean, median, p90, late } of worst.slice(0, top)) {
    const figures = [flights, mean.toFixed(1), median, p90, `${Math.round(late * 100)}%`];
    printRow(`${origin}  ${cities.get(origin) ?? ""}`, figures);
  }
}

function printRow(title: string, cells: (string | number)[]): void {
  console.log(title.padEnd(30) + cells.map((cell) => String(cell).padStart(8)).join(""));
}
