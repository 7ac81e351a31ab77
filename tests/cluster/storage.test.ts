/** What the cluster keeps on a real hub. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect as connectToNats } from "nats";
import { expect, test } from "vitest";
import { startHub } from "../../coordinator/hub/embedded.ts";
import { Hub } from "../../mesh/hub/hub.ts";
import { defer, temporaryFolder } from "../harness/cleanup.ts";

async function connect(): Promise<Hub> {
  const hubProvider = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  defer(() => hubProvider.close());
  const hub = await Hub.connect(hubProvider.ownUrls, { reconnect: false });
  defer(() => hub.close());
  return hub;
}

test("every record is read back, but for the deleted", async () => {
  const records = await (await connect()).records("test");
  for (let n = 0; n < 12; n++) await records.put(`record.${n}`, { n });
  await records.delete("record.0");
  const all = await records.all();
  expect([all.size, all.get("record.11")]).toEqual([11, { n: 11 }]);
});

test("a large record stored as `parts-1` opens whole", async () => {
  const hubProvider = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  defer(() => hubProvider.close());
  const { hostname, port, username: user, password: pass } = new URL(hubProvider.ownUrls[0]);
  const nats = await connectToNats({ servers: `${hostname}:${port}`, user, pass });
  defer(() => nats.close());
  const bucket = await nats.jetstream().views.kv("test", { history: 1 });
  const sample = JSON.parse(
    readFileSync(join(import.meta.dirname, "../fixtures", "record-parts-1.json"), "utf8"),
  );
  for (const [key, base64] of Object.entries(sample)) await bucket.put(key, Buffer.from(base64, "base64"));

  const hub = await Hub.connect(hubProvider.ownUrls, { reconnect: false });
  defer(() => hub.close());
  expect(await (await hub.records("test")).all()).toEqual(
    new Map([["large", { text: "x".repeat(600_000) }]]),
  );
});

test("removing a dataflow's keys leaves those of the others", async () => {
  const store = await (await connect()).sharedStore();
  const value = Uint8Array.of(1);
  for (const dataflow of ["a", "ab"]) await store.write(dataflow, { key: "x/y", value, write: dataflow });
  await store.remove("a");
  expect(await store.read("a", "x/y")).toBeUndefined();
  expect(await store.read("ab", "x/y")).toMatchObject({ key: "x/y", write: "ab" });
});

test("once another writer has opened the records, the earlier one can change nothing, and is told", async () => {
  const hub = await connect();
  const earlier = await hub.records("test");
  const doubts = [];
  earlier.onDoubt = ({ message }) => doubts.push(message);
  await earlier.put("kept", { by: "earlier" });
  const later = await hub.records("test");
  await expect(earlier.put("new", {})).rejects.toThrow("taken over");
  await expect(earlier.delete("kept")).rejects.toThrow("taken over");
  expect(doubts).toHaveLength(1);
  expect(await later.all()).toEqual(new Map([["kept", { by: "earlier" }]]));
});
