import { expect, test } from "vitest";
import { checker, counter, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { activated, needsPython } from "./python/setup.ts";

const available = needsPython();
const cluster = shared(() => available && startCluster({ machines: { a: [], b: [] }, env: activated }));

/** It says whether it was ever shown a message ahead, and ever posted one. */
const RELAY = `
import sys, threading
from headrace import Node
node = Node()
for n, event in enumerate(node):
    if event.type != "input":
        continue
    if n % 1000 == 999:
        other = threading.Thread(target=node.send, args=("out", event.payload))
        other.start()
        other.join()
    else:
        node.send("out", event.payload)
    if n == int(sys.argv[1]):
        break
print([count > 0 for count in node._gateway.pipelining.counts])
`;

const relayed = (count: number, last: number) =>
  flow(
    {
      source: { ...counter(count), on: "a" },
      relay: {
        path: "relay.py",
        args: [String(last)],
        on: "a",
        inputs: { in: "source/out" },
        outputs: ["out"],
      },
      sink: { ...checker("relay/out"), on: "a" },
    },
    {},
    { "relay.py": RELAY },
  );

test("a node that pipelines keeps the order across threads, and the counts are exact when it leaves early", async () => {
  const done = await Flow.finish(cluster(), relayed(40_000, 30_100));
  expect(await done.lines("relay")).toEqual(["[True, True]"]);
  expect(await done.said("sink")).toEqual([30_101]);
  expect((await done.status()).edges.map(({ delivered }) => delivered)).toEqual([30_101, 30_101]);
});

test("a node that pipelines is restarted by hand with nothing lost or repeated", async () => {
  const running = await Flow.start(cluster(), relayed(150_000, -1));
  await expect.poll(async () => (await running.status()).edges[1]?.delivered).toBeGreaterThan(0);
  expect(await cluster().cli(["restart", running.name, "relay"])).toMatchObject({ code: 0 });
  const { state, nodes } = await running.ended();
  expect([state, nodes.find(({ id }) => id === "relay")?.epoch]).toEqual(["finished", 2]);
  expect(await running.said("sink")).toEqual([150_000]);
});
