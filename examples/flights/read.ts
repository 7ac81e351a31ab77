/** Reads the airports and the flights from this machine's disk, and sends them on. */
import { readFile } from "node:fs/promises";
import { parse } from "csv-parse/sync";
import { Node } from "headrace";
import type { Airport, Flight } from "./records.ts";

const BATCH_ROWS = 1000;

const data = new URL("../data/", import.meta.resolve("vega-datasets"));
const airports = parse<Airport>(await readFile(new URL("airports.csv", data)), { columns: true });
const flights: Flight[] = JSON.parse(await readFile(new URL("flights-20k.json", data), "utf8"));

const node = await Node.init();
await node.send("airports", airports);
for (let start = 0; start < flights.length; start += BATCH_ROWS) {
  // An array of objects travels as one Arrow table. `send` waits while the edge is full.
  await node.send("flights", flights.slice(start, start + BATCH_ROWS));
}
console.log(`Sent ${flights.length} flights and ${airports.length} airports from ${node.machine}.`);
await node.close();
