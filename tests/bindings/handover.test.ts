import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { startCluster } from "../harness/index.ts";
import { activated, needsPython } from "./python/setup.ts";

needsPython();

const TALLY = `
from headrace import Node
node = Node()
for event in node:
    if event.type == "input":
        key = event.value["key"]
        node.state[key] = node.state.get(key, 0) + 1
        node.send("out", {"key": key, "count": float(node.state[key])})
print("ended")
`;

test("durable Python replicas keep their counts through a move, a change of scale and a lost machine", async () => {
  const cluster = await startCluster({
    machines: { a: [], b: ["--label", "py=1"], c: ["--label", "py=1"] },
    env: activated,
  });
  const tally = {
    path: "tally.py",
    replicas: 2,
    inputs: { in: { source: "source/out", partition_by: "key" } },
    outputs: ["out"],
  };
  const file = flow(
    {
      source: {
        on: "a",
        outputs: ["out"],
        code: `for (let n = 0; !node.signal.aborted; n++) await node.send("out", { key: "k" + (n % 7) }), await sleep(5);`,
      },
      tally: { ...tally, deploy: { labels: { py: "1" } } },
      sink: {
        on: "a",
        inputs: { in: "tally/out" },
        code: `
          const seen = new Set(), highest = new Map();
          for await (const { type, value } of node) {
            if (type !== "input") continue;
            if (seen.has(value.key + " " + value.count)) throw new Error("twice: " + JSON.stringify(value));
            seen.add(value.key + " " + value.count);
            highest.set(value.key, Math.max(value.count, highest.get(value.key) ?? 0));
          }
          say([seen.size, [...highest.values()].reduce((sum, count) => sum + count)]);`,
      },
    },
    { durable: true },
    { "tally.py": TALLY },
  );
  const running = await Flow.start(cluster, file);
  const delivered = async () =>
    (await running.status()).edges.find(({ to }) => to === "sink/in")?.delivered ?? 0;
  const goesOn = async () => expect.poll(delivered).toBeGreaterThan((await delivered()) + 30);
  for (const change of [
    ["move", running.name, "tally", "c"],
    ["scale", running.name, "tally", "3"],
  ]) {
    await goesOn();
    const { code, stderr } = await cluster.cli(change);
    expect(code, stderr).toBe(0);
  }
  await goesOn();
  // No attempt has taken its handover for the end of its input.
  expect(await running.lines("tally")).toEqual([]);
  await cluster.daemons.c.stop("SIGKILL");
  await expect
    .poll(async () =>
      (await running.status()).nodes
        .filter(({ id }) => id === "tally")
        .map((one) => `${one.state} ${one.machine}`),
    )
    .toEqual(Array(3).fill("running b"));
  const { edges } = await running.stop("--grace", "30s");
  const { sent } = edges.find(({ from }) => from === "source/out");
  expect(await running.said("sink")).toEqual([[sent, sent]]);
});
