/**
 * A coordinator's data folder as an earlier release left it, with a dataflow half done. It holds every format that
 * the hub stores. A sample is never changed: a new version of a format gets a sample of its own.
 *
 * In the dataflow, a durable `source` had sent 0 to 9, and sends 10 to 19 in a later attempt. A durable `sum` had put a
 * greeting in the shared store, added up the numbers below 7 but for 3, which crashed it, and not yet finished with 7.
 */
import { join } from "node:path";
import { expect, test } from "vitest";
import { startCluster } from "../harness/index.ts";

test("a hub stored in version 1 opens whole, and its dataflow goes on where it was", async () => {
  const stored = join(import.meta.dirname, "../fixtures", "hub-v1.tar.gz");
  const cluster = await startCluster({ machines: {}, coordinator: { stored } });
  const json = async (...args: string[]) => JSON.parse((await cluster.cli([...args, "--json"])).stdout);
  expect(await cluster.client.machines()).toMatchObject([{ id: "old", labels: { zone: "a" } }]);

  await cluster.addDaemon("new");
  const status = await json("wait", "sample");
  expect(status).toMatchObject({ state: "finished", edges: [{ delivered: 19, dropped: 1 }] });
  expect(status.results).toMatchObject([{ value: { sum: 190 - 3, greeting: { text: "hello" } } }]);
  const [{ id }] = await json("letters", "list", "sample");
  expect(await json("letters", "show", "sample", id)).toMatchObject({ node: "sum", value: 3 });
});
