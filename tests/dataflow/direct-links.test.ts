import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { checker, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { stockClient } from "./stock-client.ts";

const cluster = shared(() => startCluster());

/** What the sink says, whenever it changes: the way by which its messages come. */
const SAY_WAY = `
  const { link } = event.delivery.origin;
  const way = link?.open ? "direct" : "NATS";
  if (way !== globalThis.way) say((globalThis.way = way));`;

const endless = (value: string) => ({
  outputs: ["out"],
  code: `for (let n = 0; !node.signal.aborted; n++) { await node.send("out", ${value}, { n }); if (n % 5 === 0) await sleep(10); }`,
});

/** How many bytes the NATS server of the cluster's one machine has read. */
function readByBroker(): number {
  const { pid } = Object.values(cluster().daemons)[0];
  const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
    readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" ").filter(Boolean),
  );
  const broker = children.find((child) =>
    readFileSync(`/proc/${child}/comm`, "utf8").startsWith("nats-server"),
  );
  return Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${broker}/io`, "utf8"))[1]);
}

test.runIf(process.platform === "linux")(
  "the broker gets an output's messages only while somebody subscribes, and then all of them",
  async () => {
    const size = 100_000;
    const sink = { inputs: { in: "source/out" }, code: "for await (const _ of node);" };
    const running = await Flow.start(cluster(), flow({ source: endless(`Buffer.alloc(${size}, n)`), sink }));
    const delivered = async () => (await running.status()).edges[0].delivered;
    const messagesThroughBroker = async () => {
      const [bytes, count] = [readByBroker(), await delivered()];
      await expect.poll(delivered).toBeGreaterThan(count + 50);
      return Math.floor((readByBroker() - bytes) / size);
    };
    await expect.poll(messagesThroughBroker).toBe(0);

    const client = await stockClient(cluster());
    const heard = [];
    client.subscribe(`hr.flow.${(await running.status()).id}.out.source.*`, {
      callback: (_, { headers, data }) => heard.push([Number(headers.get("Hr-Seq")), data.at(size >> 1)]),
    });
    expect(await messagesThroughBroker()).toBeGreaterThan(0);
    await expect.poll(() => heard.length).toBeGreaterThan(50);
    await client.close();
    expect(heard).toEqual(heard.map((_, index) => [heard[0][0] + index, (heard[0][0] + index - 1) % 256]));

    await expect.poll(messagesThroughBroker).toBe(0);
    await running.stop();
  },
);

test("a subscriber hears nothing that a durable node has not committed", async () => {
  const echo = {
    durable: true,
    inputs: { in: "source/out" },
    outputs: ["out"],
    code: `for await (const { type, value } of node) {
      if (type !== "input") continue;
      const sentAt = Date.now();
      await node.send("out", value, { finishedAt: sentAt + 50 });
      await sleep(51);
    }`,
  };
  const source = {
    outputs: ["out"],
    code: "for (let n = 0; !node.signal.aborted; n++) await node.send('out', n), await sleep(60);",
  };
  const running = await Flow.start(cluster(), flow({ source, echo, sink: checker("echo/out") }));
  const client = await stockClient(cluster());
  const early = [];
  client.subscribe(`hr.flow.${(await running.status()).id}.out.echo.out`, {
    callback: (_, { headers }) => early.push(Date.now() < JSON.parse(headers.get("Hr-Metadata")).finishedAt),
  });
  await expect.poll(() => early.length).toBeGreaterThan(5);
  await client.close();
  expect(early).not.toContain(true);
  await running.stop();
});

test("an edge whose link breaks goes on over NATS, and comes back, with nothing lost or reordered", async () => {
  const sink = checker("source/out", `${SAY_WAY} if (count % 300 === 0) link?.close();`);
  const running = await Flow.start(cluster(), flow({ source: endless("n"), sink }));
  await expect
    .poll(async () => (await running.said("sink")).join())
    .toContain("direct,NATS,direct,NATS,direct");
  const { state, edges } = await running.stop("--grace", "30s");
  expect([state, edges[0].dropped]).toEqual(["stopped", 0]);
  expect((await running.said("sink")).at(-1)).toBe(edges[0].sent);
});

test("a producer that exits at once leaves no message behind, although its consumer is not reading", async () => {
  const source = {
    outputs: ["out"],
    code: 'for (let n = 0; n < 900; n++) await node.send("out", n, { pad: "x".repeat(1000) }); process.exit(0);',
  };
  const sink = checker("source/out", "if (count === 1) block(400);");
  const done = await Flow.finish(cluster(), flow({ source, sink }));
  expect(await done.said("sink")).toEqual([900]);
});

test("HEADRACE_DIRECT_LINKS=off leaves all to NATS", async () => {
  const source = {
    outputs: ["out"],
    code: 'for (let n = 0; n < 50; n++) await node.send("out", n), await sleep(5);',
  };
  const done = await Flow.finish(
    await startCluster({ env: { HEADRACE_DIRECT_LINKS: "off" } }),
    flow({ source, sink: checker("source/out", SAY_WAY) }),
  );
  expect(await done.said("sink")).toEqual(["NATS", 50]);
});
