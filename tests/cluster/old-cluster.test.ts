/** What grows with a cluster's age is removed, and a store that is full of it opens. */
import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { connect, headers } from "nats";
import { expect, onTestFinished, test } from "vitest";
import { Hub } from "../../mesh/hub/hub.ts";
import { startCluster } from "../harness/index.ts";
import { startNats } from "../harness/nats-cluster.ts";

const HOUR_MS = 3_600_000;

async function emptyHub() {
  const [{ url }] = await startNats(1);
  const [hub, connection] = await Promise.all([
    Hub.connect([url], { reconnect: false }),
    connect({ servers: url }),
  ]);
  onTestFinished(() => Promise.all([hub.close(), connection.close()]));
  const { streams } = await connection.jetstreamManager();
  const sizeOf = async (stream: string) => (await streams.info(stream)).state.messages;
  return { url, hub, connection, sizeOf };
}

test("a coordinator opens a store that has seen 200,000 deleted records, and shrinks it", async () => {
  const { url, hub, connection, sizeOf } = await emptyHub();
  const options = { coordinator: { flags: ["--nats", url] }, machines: { old: [] } };
  const first = await startCluster(options);
  await first.daemons.old.stop();
  await first.coordinator.stop();
  const deleted = headers();
  deleted.set("KV-Operation", "DEL");
  for (let n = 1; n <= 200_000; n++) {
    const subject = `$KV.headrace-state.totals.gone.${n}`;
    if (n % 2000 > 0) connection.publish(subject, undefined, { headers: deleted });
    else await connection.jetstream().publish(subject, undefined, { headers: deleted, timeout: 30_000 });
  }
  expect(await sizeOf("KV_headrace-state")).toBeGreaterThan(200_000);

  await first.restartCoordinator();
  await expect.poll(() => sizeOf("KV_headrace-state")).toBeLessThan(10);
  await first.coordinator.stop();
  expect([...(await (await hub.records("headrace-state")).all()).keys()].sort()).toEqual([
    "cluster",
    "machine.old",
  ]);
});

test("records that come and go leave a bounded store, and those that stay are whole, however large", async () => {
  const { hub, sizeOf } = await emptyHub();
  const records = await hub.records("test");
  await records.all();
  const large = (bytes: number) => ({ text: randomBytes(bytes).toString("base64") });
  const kept = large(2 * 2 ** 20);
  await records.put("large", large(3 * 2 ** 20));
  await records.put("large", kept);
  for (let round = 0; round < 3; round++) {
    const compacting = records.compact();
    await records.put("round", { round });
    for (let n = 0; n < 300; n++)
      await Promise.all([records.put(`r.${round}.${n}`, {}), records.delete(`r.${round}.${n}`)]);
    await compacting;
    expect(await sizeOf("KV_test")).toBeLessThan(330);
  }
  expect(await (await hub.records("test")).all()).toEqual(
    new Map([
      ["large", kept],
      ["round", { round: 2 }],
    ]),
  );
});

test("deleted blobs and cut-off uploads leave nothing", async () => {
  const { hub, connection, sizeOf } = await emptyHub();
  const blobs = await hub.blobs("test");
  for (const name of ["kept", "gone"]) await blobs.put(name, Readable.from([Buffer.from(name)]));
  await blobs.delete("gone");
  await connection.jetstream().publish("$O.test.C.unfinished", "chunk");
  await blobs.compact(0);
  expect(await sizeOf("OBJ_test")).toBe(3);
  await blobs.compact(HOUR_MS);
  expect(await sizeOf("OBJ_test")).toBe(2);
  expect(Buffer.concat(await (await blobs.get("kept")).toArray()).toString()).toBe("kept");
});

test("the marker of a deleted key of the shared store goes after an hour", async () => {
  const { hub, sizeOf } = await emptyHub();
  const store = await hub.sharedStore();
  await store.write("flow", { key: "kept", value: Uint8Array.of(1), write: "1" });
  await store.write("flow", { key: "gone", value: null, write: "2" });
  await store.compact();
  expect(await sizeOf("KV_headrace-store")).toBe(2);
  await store.compact(Date.now() + 2 * HOUR_MS);
  expect(await sizeOf("KV_headrace-store")).toBe(1);
  expect(await store.read("flow", "kept")).toMatchObject({ write: "1" });
});
