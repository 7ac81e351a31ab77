import { tableFromIPC } from "apache-arrow";
import { headers } from "nats";
import { expect, test } from "vitest";
import { checker, Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { stockClient } from "./stock-client.ts";

const cluster = shared(() => startCluster({ machines: { a: [], b: [] } }));

const endless = (value) => ({
  outputs: ["out"],
  code: `for (let n = 0; !node.signal.aborted; n++) { await node.send("out", ${value}, { n }); await sleep(5); }`,
});

test("a stock NATS client and a stock Arrow reader can follow an output, large messages too", async () => {
  const file = flow({
    "a.b": endless('n % 2 ? [{ n, text: "é" }] : new Float64Array(100_000).fill(n)'),
    sink: { inputs: { in: "a.b/out" }, code: "for await (const _ of node);" },
  });
  const running = await Flow.start(cluster(), file);
  const { id } = await running.status();
  let parts = [];
  let read = 0;
  for await (const message of (await stockClient(cluster())).subscribe(`hr.flow.${id}.out.a=2Eb.out`)) {
    if (message.headers.has("traceparent")) parts = [message];
    else if (parts.push(message) === 1) parts = [];
    const payload = Buffer.concat(parts.map((part) => part.data));
    if (payload.length < Number(message.headers.get("Hr-Size"))) continue;

    const first = parts[0].headers;
    const { n } = JSON.parse(first.get("Hr-Metadata"));
    expect(first.get("traceparent")).toMatch(/^00-[0-9a-f]{32}-[0-9a-f]{16}-0[01]$/);
    expect([first.get("Hr-Epoch"), first.get("Hr-Seq")]).toEqual(["1", String(n + 1)]);
    expect(Math.abs(Number(first.get("Hr-Time")) / 1000 - Date.now())).toBeLessThan(60_000);
    const table = tableFromIPC(payload);
    expect([table.numRows, table.get(table.numRows - 1).toJSON()]).toEqual(
      n % 2 ? [1, { n, text: "é" }] : [100_000, { value: n }],
    );
    if (++read === 20) break;
  }
  await running.stop();
});

test("malformed messages on every subject are counted, and take nothing down", async () => {
  const running = await Flow.start(
    cluster(),
    flow({ source: { ...endless("n"), on: "a" }, sink: { ...checker("source/out"), on: "b" } }),
  );
  const { id } = await running.status();
  const client = await stockClient(cluster());
  const odd = headers();
  odd.set("Hr-Epoch", "1");
  odd.set("Hr-Seq", "-1");
  const subjects = ["out.source.out", "out.source.out.sink.in.0", "probe.sink.in.0", "ack.sink.in.0.0"];
  for (const subject of [...subjects.map((rest) => `hr.flow.${id}.${rest}`), "hr.coordinator.heartbeat"]) {
    for (const payload of ["", "null", '{"to":1,"epoch":"x"}', Uint8Array.of(255, 0)])
      client.publish(subject, payload);
    client.publish(subject, "{", { headers: odd });
  }
  await expect
    .poll(async () => (await running.status()).warnings)
    .toEqual(['node "source" ignored 5 malformed messages.', 'node "sink" ignored 15 malformed messages.']);
  await cluster().coordinator.waitFor("ignored 5 malformed messages");
  const { state, edges } = await running.stop("--grace", "30s");
  expect(state).toBe("stopped");
  expect(await running.said("sink")).toEqual([edges[0].sent]);
});
