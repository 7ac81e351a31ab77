/** The time to encode and decode one message, in microseconds: with Headrace's codec, and with apache-arrow's own. */
import { makeTable, tableFromIPC, tableFromJSON, tableToIPC } from "apache-arrow";
import { encode } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";

const bytes = new Uint8Array(64);
const record = { id: 7, name: "wheel", speed: 1.5, turning: true };

const roundTrips = {
  "64 B": {
    ours: () => new Payload(encode(bytes)).value,
    library: () =>
      tableFromIPC(tableToIPC(makeTable({ bytes })))
        .getChildAt(0)
        ?.toArray(),
  },
  "a record": {
    ours: () => new Payload(encode(record)).value,
    library: () =>
      tableFromIPC(tableToIPC(tableFromJSON([record])))
        .get(0)
        ?.toJSON(),
  },
};

export async function codecCost(
  message: keyof typeof roundTrips,
  codec: "ours" | "library",
): Promise<number> {
  const roundTrip = roundTrips[message][codec];
  const measure = (forMs: number): number => {
    const start = performance.now();
    let count = 0;
    for (; performance.now() - start < forMs; count += 100) for (let n = 0; n < 100; n++) roundTrip();
    return ((performance.now() - start) * 1000) / count;
  };
  // The first half second lets V8 compile the code.
  measure(500);
  return measure(1000);
}
