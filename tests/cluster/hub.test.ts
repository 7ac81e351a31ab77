import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { startHub } from "../../coordinator/hub/embedded.ts";
import { Hub } from "../../mesh/hub/hub.ts";
import { call } from "../../mesh/protocol/call.ts";
import { temporaryFolder } from "../harness/index.ts";
import { startNats } from "../harness/nats-cluster.ts";

test("a call that insists, as a heartbeat does, is answered although its first try is not", async () => {
  const hubProvider = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  onTestFinished(() => hubProvider.close());
  const hub = await Hub.connect(hubProvider.ownUrls, { reconnect: false });
  onTestFinished(() => hub.close());
  const count = call("count", z.null(), z.int());
  let tries = 0;
  hub.serve("count", count, () => (++tries === 1 ? new Promise(() => {}) : tries));
  expect(await hub.callWithRetry("count", count, null, 30_000)).toBe(2);
});

test("a daemon whose hub is lost as it starts hears of that from its first call", async () => {
  const hubProvider = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  const hub = await Hub.connect(hubProvider.ownUrls, { reconnect: false });
  await hubProvider.close();
  await hub.closed().catch(() => {});
  const ping = call("ping", z.null(), z.null());
  hub.serve("ping", ping, () => null);
  await expect(hub.callWithRetry("ping", ping, null)).rejects.toMatchObject({ code: "unreachable" });
});

test("a request and an answer may be larger than a NATS message", async () => {
  const [{ url }] = await startNats(1);
  const hub = await Hub.connect([url], { reconnect: false });
  onTestFinished(() => hub.close());
  const twice = call("twice", z.string(), z.string());
  hub.serve("twice", twice, (text) => text + text);
  const texts = [1, 500_000, 2 ** 21].map((bytes) => `é${randomBytes(bytes).toString("base64")}`);
  const answers = await Promise.all(texts.map((text) => hub.call("twice", twice, text)));
  expect(answers.map((answer, index) => answer === texts[index].repeat(2))).toEqual([true, true, true]);
});
