import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { startHub } from "../coordinator/hub.ts";
import { call } from "../mesh/control/call.ts";
import { Hub } from "../mesh/nats/hub.ts";
import { temporaryFolder } from "./harness/index.ts";

test("a call that insists, as a heartbeat does, is answered although its first try is not", async () => {
  const site = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  onTestFinished(() => site.close());
  const hub = await Hub.connect(site.ownUrls, { reconnect: false });
  onTestFinished(() => hub.close());
  const count = call("count", z.null(), z.int());
  let tries = 0;
  hub.serve("count", count, () => (++tries === 1 ? new Promise(() => {}) : tries));
  expect(await hub.insist("count", count, null, 30_000)).toBe(2);
});

test("a daemon whose hub is lost as it starts hears of that from its first call", async () => {
  const site = await startHub(temporaryFolder(), "127.0.0.1", () => {});
  const hub = await Hub.connect(site.ownUrls, { reconnect: false });
  await site.close();
  await hub.closed().catch(() => {});
  const ping = call("ping", z.null(), z.null());
  hub.serve("ping", ping, () => null);
  await expect(hub.insist("ping", ping, null)).rejects.toMatchObject({ code: "unreachable" });
});
